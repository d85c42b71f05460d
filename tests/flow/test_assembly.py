"""The fast assemblies against the UFL form, and their Jacobians against differences."""

import dataclasses

import numpy as np
import pytest
import ufl
from dolfinx import fem
from flow_cases import Skewed, gmsh_cube, layered_plot, solve
from user_meshes import KINDS, Hillside

import stochsoil as ss
from stochsoil.compiling import compile_form
from stochsoil.flow import forms, quadrature
from stochsoil.flow.cells import CellAssembly
from stochsoil.flow.derivatives import by_parameter
from stochsoil.flow.edge_kernels import LONGEST_RUN
from stochsoil.flow.edges import EdgeAssembly

pytestmark = pytest.mark.filterwarnings("ignore::stochsoil.StochsoilWarning")


def at_random_state(simulation):
    equations, rng = simulation.equations, np.random.default_rng(0)
    soil = simulation.realise(1)
    equations.set_soil(soil)
    equations.forcing.set_time(0, 1)
    equations.rate = 1 / 300
    head = rng.uniform(-1, 0.1, simulation.domain.n_local)
    head[::3] = -(10 ** rng.uniform(-4, -2, len(head[::3])))
    head = equations.admissible(head)
    residual = equations.evaluate(head).copy()
    every = np.arange(len(head), dtype=np.int32)
    return soil, head, residual, equations.jacobian().getValues(every, every)


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-13 * np.abs(theirs).max())


@pytest.mark.parametrize("lengths", [[1], [0.5, 0.4], [0.3, 0.5, 0.4]])
def test_residual_and_jacobian_equal_the_ufl_ones_on_boxes(lengths):
    field = ss.Matern(0.2)
    means = {"ks": 7e-6, "alpha": 5, "n": 3}
    law = ss.VanGenuchten(theta_s=0.35, **{k: ss.Random(v, v / 10, field) for k, v in means.items()})
    mesh = ss.Box(lengths, [0.06, 0.1, 0.05][-len(lengths) :])
    with ss.Simulation(ss.Model(mesh, [ss.Layer(law)], ss.Time(1), ss.Initial(head=-1))) as simulation:
        soil, values, residual, jacobian = at_random_state(simulation)
    domain = simulation.domain
    head, ks, alpha, n = (fem.Function(domain.space) for _ in range(4))
    for function, nodal in zip((head, ks, alpha, n), (values, *map(soil.nodal, means)), strict=True):
        function.x.array[:] = nodal
    # Written out afresh, so that nothing is shared with the code under test.
    m = 1 - 1 / n
    wet = ufl.conditional(head < 0, (1 + (alpha * ufl.conditional(head < 0, -head, 1)) ** n) ** -m, 1)
    power = (alpha * ufl.conditional(head < 0, -head, 1)) ** n
    relative = ufl.conditional(head < 0, ufl.sqrt(wet) * (1 - (power / (1 + power)) ** m) ** 2, 1)
    wet += 1e-9 * (1 - wet) / (1 + ufl.max_value(-head, 0))
    test, height = ufl.TestFunction(domain.space), ufl.SpatialCoordinate(domain.mesh)[domain.dim - 1]
    flow = ks * relative * ufl.dot(ufl.grad(head + height), ufl.grad(test))
    form = (0.35 * wet * test / 300 + flow) * domain.nodal_measure("dx")
    assert_same(residual, domain.assemble(form))
    assert_same(jacobian, fem.assemble_matrix(compile_form(ufl.derivative(form, head))).to_dense())


@pytest.fixture(params=["box", *KINDS, "strongly twisted hexahedra"])
def mesh(request, tmp_path):
    if request.param == "box":
        return ss.Box([0.3, 0.5], 0.05)
    if request.param in KINDS:
        return Hillside(tmp_path, request.param, across=4, thickness=0.5, aspect=2, slope=0.2, relief=0.3)
    return Skewed(ss.Box([0.4, 0.4, 0.5], 0.1), 0.32)


def gentle(model):
    """The model with curves that are nowhere too steep for its cells."""
    laws = [ss.Gardner(theta_s=0.4, ks=layer.model.ks, alpha=2 + k) for k, layer in enumerate(model.layers)]
    layers = [dataclasses.replace(layer, model=law) for layer, law in zip(model.layers, laws, strict=True)]
    return dataclasses.replace(model, layers=layers)


def test_both_assemblies_agree_with_layers_and_every_boundary(mesh):
    model = gentle(layered_plot(mesh))
    plain = dataclasses.replace(model, solver=ss.Solver(assembly="ufl"))
    with ss.Simulation(model) as fast, ss.Simulation(plain) as slow:
        assert type(fast.equations.assembly) is (EdgeAssembly if isinstance(mesh, ss.Box) else CellAssembly)
        assert quadrature.uses_gauss(fast.domain) == isinstance(mesh, Skewed)
        found = []
        for simulation in (fast, slow):
            *_, residual, jacobian = at_random_state(simulation)
            every, equations = np.arange(len(residual), dtype=np.int32), simulation.equations
            by_alpha = by_parameter(equations, "alpha", 1).outflow.getValues(every, every)
            found.append([residual, jacobian, by_alpha])
            found[-1] += [] if isinstance(mesh, ss.Box) else [equations.darcy_flux()]
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11 * np.abs(theirs).max())


@pytest.mark.parametrize("kind", ["long rows", "from a file"])
def test_runs_of_edges_give_the_forms_residual_and_jacobian(kind, tmp_path):
    script = tmp_path / "rectangles.geo"
    script.write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 0.3, 0.5};\n'
        "Transfinite Curve{1:4} = 25; Transfinite Surface{1}; Recombine Surface{1};\n"
    )
    tall = ss.Box([0.3, 0.5], [0.3, 0.5 / (LONGEST_RUN + 100)])
    model, found = gentle(layered_plot(tall if kind == "long rows" else ss.MeshFile(script))), []
    for assembly in ("edge", "ufl"):
        with ss.Simulation(dataclasses.replace(model, solver=ss.Solver(assembly))) as simulation:
            assert isinstance(simulation.equations.assembly, EdgeAssembly) == (assembly == "edge")
            found.append(at_random_state(simulation)[2:])
    for ours, theirs in zip(*found, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11 * np.abs(theirs).max())


def test_both_assemblies_give_one_run():
    model = gentle(layered_plot(Skewed(ss.Box([0.3, 0.5], 0.05, "simplex"))))
    # They shorten Newton's updates differently, so they agree only as far as each step is converged.
    ours, plain = (
        solve(dataclasses.replace(model, solver=ss.Solver(assembly, newton_tolerance=1e-7)))[0]
        for assembly in ("edge", "ufl")
    )
    assert plain.water_balance == pytest.approx(ours.water_balance, rel=1e-6, abs=1e-9)


def test_the_ufl_assembly_is_the_bare_form_even_in_clay(tmp_path):
    clay, solver = ss.texture("clay"), ss.Solver(assembly="ufl")
    model = ss.Model(
        gmsh_cube(tmp_path, 0.25), [ss.Layer(clay)], ss.Time(1), ss.Initial(head=-1), solver=solver
    )
    with ss.Simulation(model) as simulation:
        _, values, residual, _ = at_random_state(simulation)
    domain, curves = simulation.domain, clay.curves(values)
    head, conductivity, water = (fem.Function(domain.space) for _ in range(3))
    head.x.array[:], conductivity.x.array[:] = values + domain.points[:, -1], curves["conductivity"]
    water.x.array[:], test = curves["theta"] - clay.theta_r, ufl.TestFunction(domain.space)
    flow = conductivity * ufl.dot(ufl.grad(head), ufl.grad(test)) * ufl.dx
    np.testing.assert_allclose(
        residual, domain.assemble(flow + water * test / 300 * domain.nodal_measure("dx"))
    )


def test_derivatives_are_exact_with_steep_curves(mesh):
    with ss.Simulation(layered_plot(mesh)) as simulation:
        soil, head, _, jacobian = at_random_state(simulation)
        equations, rng = simulation.equations, np.random.default_rng(1)
        assert equations.sites.steep.min() < 0.5
        direction = rng.normal(size=len(head)) * 1e-6 * np.abs(head)
        direction[equations.forcing.limits.node[head[equations.forcing.limits.node] >= 0]] = 0
        change = equations.evaluate(head + direction).copy() - equations.evaluate(head - direction)
        np.testing.assert_allclose(
            jacobian @ direction, change / 2, rtol=1e-5, atol=1e-8 * np.abs(change).max()
        )

        def outflow(name, values):
            equations.set_soil(soil.with_parameters({name: values}, 2))
            equations.evaluate(head)
            return equations.assembly.outflow * ~np.isin(
                np.arange(len(head)), equations.forcing.limits.node[equations.held]
            )

        every = np.arange(len(head), dtype=np.int32)
        for name in ("ks", "alpha"):
            values = soil.parameters[2][name]
            nudge = 1e-5 * values * rng.normal(size=len(head))
            change = (outflow(name, values + nudge) - outflow(name, values - nudge)) / 2
            outflow(name, values)
            found = by_parameter(equations, name, 2).outflow.getValues(every, every) @ nudge
            np.testing.assert_allclose(found, change, rtol=1e-4, atol=1e-6 * np.abs(change).max())


def test_upwinding_vanishes_as_cells_shrink(tmp_path):
    def effect(across):
        mesh, found = Hillside(tmp_path, "triangles", across), []
        for assembly in ("edge", "ufl"):
            boundaries = [ss.Head("top", head=0.1), ss.Head("bottom", head=-0.5)]
            model = ss.Model(
                mesh,
                [ss.Layer(ss.texture("loam"))],
                ss.Time(steady=True),
                None,
                boundaries,
                solver=ss.Solver(assembly),
            )
            found.append(solve(model)[0].water_balance["inflow"])
        return abs(found[0] / found[1] - 1)

    coarse, fine = effect(6), effect(48)
    assert coarse > 1e-3
    assert fine < coarse / 8


@pytest.mark.parametrize("amount", [0.2, 0.32])
def test_uniform_rain_passes_through_twisted_hexahedra(amount):
    law, fluxes = ss.texture("loam"), []
    rate = float(law.curves(-0.3)["conductivity"])
    boundaries = [ss.Rain("top", rate), ss.FreeDrainage("bottom")]
    model = ss.Model(
        Skewed(ss.Box([1, 1, 1], 0.2), amount), [ss.Layer(law)], ss.Time(steady=True), None, boundaries
    )
    result, domain = solve(model, [lambda step: fluxes.append(step.darcy_flux())])
    assert quadrature.uses_gauss(domain) == (amount > 0.3)
    np.testing.assert_allclose(result.head, -0.3, atol=1e-9)
    assert np.abs(fluxes[0] / rate - [0, 0, -1]).max() < 1e-7


class TestEditingAForm:
    """Each edit has an exact effect, which the default assembly must show."""

    law = ss.Gardner(theta_s=0.4, ks=1e-5, alpha=2)

    @pytest.fixture(params=["box", "Gmsh"])
    def mesh(self, request, tmp_path):
        return ss.Box([1, 1], 0.1) if request.param == "box" else Hillside(tmp_path, "triangles", 10)

    def steady(self, mesh, *boundaries):
        return solve(ss.Model(mesh, [ss.Layer(self.law)], ss.Time(steady=True), None, boundaries))

    def edit(self, monkeypatch, drive):
        def outflow(domain, conductivity, head):
            test = ufl.grad(ufl.TestFunction(domain.space))
            return ufl.dot(drive(conductivity, ufl.grad(head)), test) * domain.nodal_measure("dx")

        monkeypatch.setattr(forms, "darcy_outflow", outflow)

    def test_without_gravity_water_at_rest_has_one_pressure(self, mesh, monkeypatch):
        self.edit(monkeypatch, lambda conductivity, gradient: conductivity * gradient)
        np.testing.assert_allclose(self.steady(mesh, ss.Head("bottom", head=-0.1))[0].head, -0.1, atol=1e-9)

    def test_dipping_beds_turn_the_flow(self, mesh, monkeypatch):
        beds = ufl.as_matrix([[3.0, 1.0], [1.0, 2.0]])
        self.edit(monkeypatch, lambda conductivity, gradient: conductivity * beds * gradient)
        walls = [ss.Head(side, head=lambda points, _: 5 - points @ [2, -1]) for side in ("left", "right")]
        result, _ = self.steady(mesh, *walls)  # this gradient drives no flow through the top
        assert result.boundaries["left"]["net"] == pytest.approx(5e-5, rel=1e-8)

    def test_a_form_that_the_kernels_cannot_follow_is_assembled_by_dolfinx(self, mesh, monkeypatch):
        self.edit(monkeypatch, lambda conductivity, gradient: conductivity**2 * gradient)
        with pytest.warns(ss.StochsoilWarning, match="cannot follow"):
            result, _ = self.steady(mesh, ss.Head("left", head=2), ss.Head("right", head=1))
        assert result.boundaries["left"]["net"] == pytest.approx(1e-10, rel=1e-8)

    def test_twice_the_storage_takes_twice_as_long(self, mesh, monkeypatch):
        def wetted(end):
            time, pond = ss.Time(end, step=end / 10), [ss.Head("top", head=0)]
            return solve(ss.Model(mesh, [ss.Layer(self.law)], time, ss.Initial(head=-1), pond))[0].head

        before, stored_water = wetted(1000), forms.stored_water
        monkeypatch.setattr(forms, "stored_water", lambda domain, content: stored_water(domain, 2 * content))
        np.testing.assert_allclose(wetted(2000), before, atol=1e-7)
        assert np.abs(wetted(1000) - before).max() > 0.05
