"""Steady solves find a state when there is one, and say so when there is none."""

import numpy as np
import pytest
from flow_cases import DAY, dam_faces, gmsh_dam, solve, steady_model
from user_meshes import Hillside

import stochsoil as ss
from stochsoil.flow import steady

pytestmark = pytest.mark.filterwarnings("ignore::stochsoil.StochsoilWarning")
LOAM, STEADY = ss.texture("loam"), ss.Time(steady=True)


def test_rain_fills_a_finely_meshed_column_over_tight_clay():
    layers = [ss.Layer(LOAM, bottom=4), ss.Layer(ss.texture("clay", ks=1e-8))]
    boundaries = [ss.Rain("top", 0.004 / DAY), ss.FreeDrainage("bottom")]
    result, _ = solve(ss.Model(ss.Box([5], 0.005), layers, STEADY, None, boundaries, probes={"on clay": [1]}))
    assert result.probes["on clay"]["head"][0] == pytest.approx(4 * (1 - 1e-8 / LOAM.ks))
    assert result.water_balance["runoff"] == pytest.approx(0.004 / DAY - 1e-8)


def test_water_pushed_up_through_a_fine_column_seeps_out():
    boundaries = [ss.Flux("bottom", LOAM.ks / 2), ss.Seepage("top")]
    result, _ = solve(ss.Model(ss.Box([2], 0.005), [ss.Layer(LOAM)], STEADY, None, boundaries))
    assert result.head.max() == pytest.approx(3)


def zoned_dam(folder, size):
    def ks(points):
        return np.where(np.abs(points[:, 0] - 26) < 5 - points[:, -1] / 4, 1e-8, 8e-5)

    def by_zone(core, shell):
        return lambda points: np.where(ks(points) < 1e-6, core, shell)

    law = ss.VanGenuchten(theta_s=0.4, ks=ks, alpha=by_zone(0.8, 14.5), n=by_zone(1.09, 2.68))
    return ss.Model(gmsh_dam(folder, size), [ss.Layer(law)], STEADY, None, dam_faces())


@pytest.mark.parametrize("size", [0.5, *(pytest.param(h, marks=pytest.mark.validation) for h in (0.2, 0.1))])
def test_a_zoned_dam_takes_few_iterations(size, tmp_path):
    result, _ = solve(zoned_dam(tmp_path, size))
    assert result.solver["newton_iterations"] < 400
    assert result.boundaries["toe"]["outflow"] == pytest.approx(
        result.boundaries["reservoir"]["net"], rel=1e-6
    )
    # Dupuit's discharge through a wall as thick as the core's base, and as its top.
    assert 1e-8 * 10**2 / (2 * 10) < result.boundaries["toe"]["outflow"] < 1e-8 * 10**2 / (2 * 4)


def test_a_careful_second_try_finds_the_same_state(tmp_path, monkeypatch):
    model = zoned_dam(tmp_path, 0.8)
    usual, _ = solve(model)
    sharpen, first = steady._sharpen, steady._PACES[0]
    monkeypatch.setattr(steady, "_sharpen", lambda *given: sharpen(*given) and given[-1] is not first)
    monkeypatch.setattr(steady, "_MOST_STEPS", 0)  # so that no time may pass instead
    assert solve(model)[0].water_balance["inflow"] == pytest.approx(usual.water_balance["inflow"], rel=1e-4)


@pytest.mark.parametrize("texture", ["sand", "clay"])
def test_a_water_table_forms_under_rain_on_a_coarse_hillslope(texture, tmp_path):
    ks = ss.texture(texture).ks
    law = ss.texture(texture, ks=ss.Random(ks, ks, ss.Matern(4.0), "lognormal"))
    mesh, boundaries = (
        Hillside(tmp_path, "triangles", 16, 3, 10, 0.1),
        [ss.Rain("top", 0.005 * ks), ss.Seepage("left")],
    )
    result, _ = solve(ss.Model(mesh, [ss.Layer(law)], STEADY, None, boundaries))
    assert result.boundaries["left"]["outflow"] == pytest.approx(result.boundaries["top"]["net"], rel=1e-8)
    assert 1.5 < result.water_table["height"][0] <= 4.5  # between the rock and the ground


def test_a_random_case_whose_rounding_is_large():
    assert solve(steady_model(7265))[0].water_balance["relative_error"] < 1e-8


@pytest.mark.parametrize(
    ("boundaries", "cause"),
    [
        ([ss.Flux("top", 2 * LOAM.ks), ss.FreeDrainage("bottom")], "soil is full and boundaries.0"),
        ([ss.Flux("top", -1e-6), ss.Head("bottom", head=-5)], r"near \(1\) m: .*drawn out by boundaries.0"),
    ],
)
def test_a_case_with_no_steady_state_is_told_why(boundaries, cause):
    law = ss.Gardner(theta_s=0.4, ks=LOAM.ks, alpha=5)
    with pytest.raises(ss.SolveError, match=f"No steady state.*{cause}"):
        solve(ss.Model(ss.Box([1], 0.02), [ss.Layer(law)], STEADY, None, boundaries))


@pytest.mark.parametrize("cells", ["", "Recombine Surface{1}; Mesh.RecombinationAlgorithm = 3;"])
def test_coarse_dams_of_random_sand_have_their_states(cells, tmp_path):
    mesh = gmsh_dam(tmp_path, 2.5)
    with open(mesh.file, "a") as script:
        script.write(f"{cells}\n")
    law = ss.texture("sand", ks=ss.Random(8e-5, 6e-5, ss.Matern(6.0), "lognormal"))
    with ss.Simulation(ss.Model(mesh, [ss.Layer(law)], STEADY, None, dam_faces(5))) as simulation:
        efforts = [simulation.run(simulation.realise(0, n)).solver["newton_iterations"] for n in range(12)]
    assert max(efforts) < 200


def test_a_linear_solver_that_cannot_work_gets_the_blame():
    solver = ss.Solver(petsc_options={"pc_type": "none", "ksp_type": "cg", "ksp_max_it": 2})
    boundaries = [ss.Head("top", head=0), ss.Head("bottom", head=-1)]
    with pytest.raises(ss.SolveError, match="linear solver fails. Correct or remove solver.petsc_options"):
        solve(ss.Model(ss.Box([1], 0.02), [ss.Layer(LOAM)], STEADY, None, boundaries, solver=solver))
