import cvxpy
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import dijkstra

import mne_sparse_inverse as msi
from mne_sparse_inverse.heads.mesh import grid_cells, source_mesh
from mne_sparse_inverse.patches import borders, discs
from mne_sparse_inverse.patches.model import PatchModel
from mne_sparse_inverse.patches.problem import PatchSettings
from mne_sparse_inverse.patches.search import solve_svb_sccd
from mne_sparse_inverse.simulation.focal import cortical_model
from mne_sparse_inverse.solvers.core.dipole_fit import DipoleFit
from mne_sparse_inverse.solvers.core.graph import Mesh, differences, edge_lengths
from mne_sparse_inverse.solvers.core.solution import Sites, Stopping, Whitened
from mne_sparse_inverse.solvers.svb_sccd import fused_lasso
from mne_sparse_inverse.solvers.svb_sccd.laplacian import laplacian_solver
from mne_sparse_inverse.solvers.svb_sccd.variation_map import fused_problem

from ..helpers import collinear_problem, dipoles_at, distances, fit


@pytest.mark.parametrize("n_orient", [1, 3])
@pytest.mark.parametrize("over_time", [True, False])
@pytest.mark.parametrize("sparsity", [0, 0.5])
def test_objective_equals_cvxpy(monkeypatch, sparsity, over_time, n_orient):
    monkeypatch.setattr(
        fused_lasso, "_FEWEST_ADDED", 3
    )  # so that the working set matters
    points = np.mgrid[:10, :8, :1].reshape(3, -1).T.astype(float)
    mesh = Mesh(*grid_cells(points))
    gain, data = collinear_problem(0, 80, n_orient, 15, 3)
    scale = np.linspace(0.5, 2, 80)
    sites = Sites(gain * scale[:, None, None], points, np.ones(80), scale)
    settings = PatchSettings(
        30, sparsity, over_time, None, 0, False, Stopping(1e-6, 20000)
    )
    solution = solve_svb_sccd(
        sites, mesh, Whitened(data, [3], 100.0), None, settings=settings
    )
    assert solution.converged

    physical, unit, _ = fused_problem(sites, mesh, sparsity, over_time)
    rotation = np.linalg.svd(data)[2].T if over_time else np.eye(3)
    size = 0.3 * unit.dual_bound((physical @ data @ rotation).reshape(80, -1))
    weights = np.median(scale) / scale
    s = [cvxpy.Variable((80, n_orient)) for _ in range(3)]
    model = [sum(physical[:, o].T @ part[:, o] for o in range(n_orient)) for part in s]
    objective = sum(cvxpy.sum_squares(data[:, t] - model[t]) for t in range(3)) / 2
    first, second = mesh.edges.T
    for group in [cvxpy.hstack(s)] if over_time else s:
        jumps = cvxpy.norm(group[first] - group[second], axis=1)
        objective += size * (weights[first] + weights[second]) / 2 @ jumps
        objective += size * sparsity * weights @ cvxpy.norm(group, axis=1)
    expected = cvxpy.Problem(cvxpy.Minimize(objective)).solve("CLARABEL")
    assert expected < 0.49  # not the empty solution
    found = np.zeros((80, n_orient, 3))
    found[solution.active] = solution.amplitudes / weights[solution.active, None, None]
    for t, part in enumerate(s):
        part.value = found[..., t]
    assert_allclose(objective.value, expected, rtol=1e-4)


def test_just_below_alpha_100_nothing_is_selected_or_little(inputs):
    """The bound behind alpha=100 is a true bound, and a close one."""
    with pytest.warns(RuntimeWarning, match="no active source"):
        msi.svb_sccd(*inputs, alpha=99.99, debias=False)
    assert msi.svb_sccd(*inputs, alpha=60, debias=False).data.any()


def test_mesh_equals_mne_adjacency_and_covers_the_cortex(head):
    mesh = source_mesh(cortical_model(head))
    expected = np.argwhere(
        np.triu(mne.spatial_src_adjacency(head.forward["src"]).toarray(), 1)
    )
    assert np.array_equal(mesh.edges, expected)
    corners = np.vstack([s["rr"][s["tris"]] for s in head.forward["src"]])
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert_allclose(mesh.areas.sum(), np.linalg.norm(normals, axis=1).sum() / 2)


def test_mesh_of_a_forward_restricted_to_a_label(head):
    space = head.forward["src"][0]
    inside = space["rr"][space["vertno"], 2] > 0.08
    label = mne.Label(space["vertno"][inside], hemi="lh", subject="fsaverage5")
    forward = mne.forward.restrict_forward_to_label(head.forward, label)
    part = source_mesh(
        cortical_model(msi.simulation.Head(head.info, forward, head.noise_cov))
    )
    whole = source_mesh(cortical_model(head))
    kept = np.flatnonzero(inside)
    expected = {tuple(e) for e in whole.edges.tolist() if np.isin(e, kept).all()}
    found = {tuple(e) for e in kept[part.edges].tolist()}
    assert len(found & expected) > 0.85 * max(len(found), len(expected))
    assert_allclose(part.areas.sum(), whole.areas[kept].sum(), rtol=0.2)


@pytest.fixture(scope="module")
def cap():
    return msi.simulation.template_head("eeg", "ico5")


def test_the_papers_experiment(cap):
    simulation = msi.simulation.simulate_patches(cap, 2, rng=2000)
    result = fit("svb_sccd", simulation.evoked, cap.forward, simulation.noise_cov)
    points = cap.forward["source_rr"]
    true = points[np.concatenate(simulation.patches)]
    found = points[result.stc.data.any(axis=1)]
    assert len(result.patches) == 3
    assert msi.simulation.dipole_localisation_error(true, found) < 1.5e-3
    assert msi.simulation.signal_correlation(simulation, result) > 96.6
    assert result.stc.data.shape == (cap.forward["nsource"], 200)
    for patch in result.patches:
        assert_allclose(
            result.stc.in_label(patch.label).data.sum(axis=0),
            patch.time_course,
            atol=1e-20,
        )


@pytest.mark.parametrize("area", [3e-4, 15e-4])
def test_area_follows_the_truth(area):
    head = msi.simulation.template_head("meg", "ico4")
    simulation = msi.simulation.simulate_patches(
        head, [(-0.04, 0.0, 0.09)], area=area, rng=2000
    )
    (patch,) = fit(
        "svb_sccd", simulation.evoked, head.forward, simulation.noise_cov
    ).patches
    assert_allclose(patch.area, area, rtol=0.3)


@pytest.mark.parametrize("snr", [1, 100])
def test_an_uneven_patch_stays_in_one_piece(snr):
    """MEG resolves the 15 % by which the sources of a small patch differ."""
    head = msi.simulation.template_head("meg", "ico4")
    simulation = msi.simulation.simulate_patches(
        head, [(-0.055, 0.0, 0.07)], area=5e-4, snr=snr, rng=2001
    )
    result = fit("svb_sccd", simulation.evoked, head.forward, simulation.noise_cov)
    assert_allclose([patch.area for patch in result.patches], [5e-4], rtol=0.3)


@pytest.mark.parametrize(
    "options",
    [
        dict(sparsity=0),
        dict(sparsity=1e-6),
        dict(temporal="l1"),
        dict(temporal="l1", sparsity=0),
        dict(n_components=None),
        dict(n_reweightings=2, debias=False),
    ],
    ids=str,
)
def test_variants_find_a_patch(head, options):
    simulation = msi.simulation.simulate_patches(
        head, [(-0.04, 0.0, 0.09)], n_sources=12, snr=4
    )
    evoked = simulation.evoked.crop(0.27, 0.36)
    result = fit("svb_sccd", evoked, head.forward, simulation.noise_cov, **options)
    vertices = head.forward["src"][0]["vertno"][simulation.patches[0]]
    found = result.patches[0].label.vertices
    assert len(np.intersect1d(found, vertices)) >= 0.5 * len(
        np.union1d(found, vertices)
    )


def test_weights_that_span_many_orders_converge(head):
    simulation = msi.simulation.simulate_patches(
        head, [(-0.04, 0.0, 0.09)], n_sources=12, snr=4
    )
    weights = np.random.default_rng(0).random(head.forward["nsource"]) ** 6
    weights[simulation.patches[0]] = 1
    evoked = simulation.evoked.crop(0.27, 0.36)
    result = fit(
        "svb_sccd", evoked, head.forward, simulation.noise_cov, weights=weights
    )
    assert result.converged
    assert distances(simulation.positions, result) < 0.01


def test_loose_orientations_place_a_patch(head):
    simulation = msi.simulation.simulate_patches(
        head, [(-0.04, 0.0, 0.09)], n_sources=12, snr=4
    )
    result = fit(
        "svb_sccd", simulation.evoked, head.forward, simulation.noise_cov, loose=0.5
    )
    assert len(result.patches) == 1
    assert distances(simulation.positions, result) < 0.01


@pytest.mark.parametrize("seed", range(2))
def test_free_orientations_find_no_patch_in_noise(head, seed):
    noise = msi.simulation.simulate_focal(head, 0, rng=seed).evoked
    with pytest.warns(RuntimeWarning, match="no active source"):
        assert not fit("svb_sccd", noise, head.forward, head.noise_cov, loose=1).patches


@pytest.mark.parametrize("n_orient", [1, 3])
def test_the_costs_of_many_shapes_equal_each_refit(n_orient):
    gain, data = collinear_problem(0, 30, n_orient)
    points, ones = np.argwhere(np.ones((6, 5, 1))).astype(float), np.ones(30)
    dipoles = DipoleFit(Sites(gain, points, ones, ones), data, 10)
    model = PatchModel(dipoles, grid_cells(points)[0])
    others, shapes = [np.array([0, 1])], [np.arange(9, end) for end in (10, 12, 20)]
    expected = [model.cost([*others, shape]) for shape in shapes]
    assert_allclose(model.costs_with(others, shapes), expected)


def on_a_plane(patches, seed):
    """Return a model of 15 by 15 sites with smooth fields, and these active patches."""
    rng, points = np.random.default_rng(seed), np.argwhere(np.ones((15, 15, 1))) * 0.01
    sensors = rng.uniform((0, 0, 0.02), (0.14, 0.14, 0.03), (60, 3))
    gain = np.linalg.norm(points[:, None] - sensors, axis=2)[:, None] ** -2.0
    fields = np.array([gain[patch, 0].sum(axis=0) for patch in patches])
    data = fields.T @ (1 + 0.3 * rng.standard_normal((len(patches), 3)))
    data += 1e-4 * data.std() * rng.standard_normal(data.shape)
    sites = Sites(gain, points, *np.ones((2, len(points))))
    return PatchModel(DipoleFit(sites, data, 10), grid_cells(points)[0])


@pytest.mark.parametrize("seed", range(3))
def test_two_neighbouring_discs_are_found_together(seed):
    graph, free = on_a_plane([[0]], seed).lengths, np.ones(225, dtype=bool)
    options = discs.make_discs(graph, [80, 144], free, discs._SIZES, discs._LEAST)
    true = [np.sort(options[k]) for k in (2, discs._SIZES + 3)]
    centres = [np.arange(60, 105), np.arange(120, 165)]
    found = discs.best_discs(on_a_plane(true, seed), [], centres)
    assert all(map(np.array_equal, found, true)) and len(found) == 2


@pytest.mark.parametrize("jitter", [0, 0.003])
def test_discs_grow_in_the_order_of_scipys_distances(jitter):
    rng, points = np.random.default_rng(0), np.argwhere(np.ones((15, 15, 1))) / 128
    edges, free = grid_cells(points)[0], rng.random(225) < 0.8
    graph = edge_lengths(edges, points + jitter * rng.standard_normal(points.shape))
    centres = rng.choice(np.flatnonzero(free), 9)
    found = discs.make_discs(graph, centres, free, 2)
    distances = dijkstra(graph, indices=centres)
    for apart, widest in zip(distances, found[1::2], strict=True):
        order = np.argsort(apart, kind="stable")
        is_inside = free & (apart <= discs._WIDEST)
        assert widest.tolist() == order[is_inside[order]].tolist()
    assert np.concatenate(found[::2]).tolist() == centres.tolist()
    assert discs.make_discs(graph, centres[:0], free, 2) == []


@pytest.mark.parametrize("is_one", [True, False])
def test_touching_patches_are_two_only_if_their_time_courses_differ(is_one):
    halves = [np.arange(75, 105), np.arange(105, 135)]
    whole = [np.concatenate(halves)]
    model = on_a_plane(whole if is_one else halves, 0)
    assert (model.cost(whole) < model.cost(halves)) == is_one


def test_the_sweeps_equal_plain_gibbs_sampling():
    rng = np.random.default_rng(0)
    pull, coupling = rng.standard_normal(70), rng.standard_normal((70, 70))
    coupling, start = np.triu(coupling, 1) + np.triu(coupling, 1).T, 1.0 * (pull > 0)
    found = borders._membership(pull, coupling, start, borders._Noise().draw(70))
    rng, state, kept = np.random.default_rng(0), np.tile(start, (24, 1)), []
    for sweep in range(16):
        temperature = 3 ** max(1 - sweep / 8, 0)
        for i in range(70):
            odds = pull[i] - (state - start) @ coupling[i]
            state[:, i] = odds + temperature * rng.logistic(size=24) > 0
        kept += [state.copy()] * (temperature == 1)
    assert_allclose(found, np.mean(kept, axis=(0, 1)))
    assert 0.1 < found.mean() < 0.9


def test_a_patch_in_a_volume(head, volume_forward):
    points = [(0.03, y, 0.07) for y in (0.0, 0.015)]
    evoked = mne.combine_evoked(
        [
            dipoles_at(volume_forward, head.info, [p], [(0, 1, 0)], rng=i)[0]
            for i, p in enumerate(points)
        ],
        [1, 1],
    )
    (patch,) = fit(
        "svb_sccd", evoked, volume_forward, mne.make_ad_hoc_cov(evoked.info)
    ).patches
    assert isinstance(patch.label, mne.VolSourceEstimate)
    assert_allclose(patch.area, 2 * 0.015**3, rtol=1e-3)
    assert_allclose(patch.dipole.pos[0], np.mean(points, axis=0), atol=1e-4)


@pytest.mark.parametrize("kept", [1.0, 0.4])  # 0.4 leaves islands and lone nodes
@pytest.mark.parametrize("shape", [(1, 1, 1), (6, 5, 1), (70, 70, 1), (12, 12, 12)])
def test_the_laplacian_solver_inverts_the_laplacian(shape, kept):
    rng = np.random.default_rng(0)
    points = rng.permutation(np.argwhere(np.ones(shape))).astype(float)
    edges = grid_cells(points)[0]
    edges = edges[rng.random(len(edges)) < kept]
    on_edges = 10 ** rng.uniform(-1, 2, len(edges))
    on_nodes = rng.uniform(0.1, 1, len(points))
    right = rng.standard_normal((len(points), 5))
    x = laplacian_solver(edges, on_edges, on_nodes)(right)
    variation = differences(edges, len(points))
    on_differences = variation.T @ (on_edges[:, None] * (variation @ x))
    assert_allclose(on_differences + on_nodes[:, None] * x, right, atol=1e-10)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_parts_and_borders_equal_those_of_the_graph(share):
    from scipy.sparse.csgraph import connected_components

    model = on_a_plane([np.arange(75, 105)], 0)
    inside = np.random.default_rng(0).random(len(model.degrees)) < share
    members, graph = np.flatnonzero(inside), model.neighbours
    count, labels = connected_components(graph[members][:, members])
    parts = model.connected(members)
    expected = sorted(members[labels == label].tolist() for label in range(count))
    assert [part.tolist() for part in parts] == expected
    shapes = [*parts, members]  # the last overlaps the others
    cuts = [graph[own].sum() - graph[own][:, own].sum() for own in shapes]
    assert_allclose(model.penalties(shapes), 10 + 0.2 * np.array(cuts))
