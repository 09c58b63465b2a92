"""The scaler takes no sound, so the families of the contract that apply to it are here."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.preprocessing import QuantileTransformer
from torch.autograd import gradcheck, gradgradcheck

import timbre_torch as tt
from tests.contract.work import Work, on_fake_cuda

DISTRIBUTIONS = {
    "normal": stats.norm(),
    "tiny": stats.norm(1e-6, 3e-7),
    "minute": stats.norm(0, 1e-25),
    "far from zero": stats.norm(1e4, 1),
    "uniform": stats.uniform(-5, 1457),
    "log-normal": stats.lognorm(2),
    "Cauchy": stats.cauchy(),
    "exponential": stats.expon(),
}


def draw(distribution, rows, seed=0):
    return torch.tensor(distribution.rvs((rows, 1), random_state=seed), dtype=torch.float32)


def awkward_table(rows=60):
    """Smooth, heavy-tailed, half zero, of three values, and constant."""
    normal = torch.randn(rows)
    columns = normal, (3 * normal).exp(), normal.relu(), torch.arange(rows) % 3, 0 * normal + 7
    return torch.stack(columns, -1)


@pytest.fixture
def table():
    return awkward_table()


@pytest.fixture
def scaler(table):
    return tt.FeatureScaler().fit(table)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_it_finds_the_true_map_and_that_of_scikit_learn(name):
    distribution = DISTRIBUTIONS[name]
    fitted, fresh = draw(distribution, 5000), draw(distribution, 2000, seed=1)
    ours = tt.FeatureScaler().fit(fitted)(fresh).numpy()
    truth = stats.norm.ppf(distribution.cdf(fresh.double()))
    inside = abs(truth) < 2.3
    assert abs(ours - truth)[inside].max() < 0.15
    if name != "minute":  # scikit-learn takes values within 1e-7 of the ends for the ends
        theirs = QuantileTransformer(output_distribution="normal").fit(fitted.double().numpy())
        assert abs(ours - theirs.transform(fresh.double().numpy()))[inside].max() < 0.1


def test_fifty_rows_are_not_overfitted():
    table, grid = torch.randn(50, 200), torch.linspace(-2, 2, 201)[:, None].repeat(1, 200)
    ours = tt.FeatureScaler().fit(table)(grid)
    theirs = QuantileTransformer(n_quantiles=50, output_distribution="normal").fit(table.numpy())
    error = theirs.transform(grid.numpy()).clip(-2.5, 2.5) - grid.numpy()
    assert (ours - grid).square().mean() < np.square(error).mean()
    slopes = ours.diff(dim=0) / 0.02  # the true map has a slope of 1
    assert slopes.quantile(0.99) < 3


def test_it_rises_everywhere_and_far_values_stay_moderate(table, scaler):
    far = torch.logspace(-4, 6, 2000, dtype=torch.float64)
    grid = (torch.cat([-far.flip(0), far])[:, None] * table.std(0)).requires_grad_()
    scaled = scaler(grid)[:, :4]
    scaled.sum().backward()
    assert (scaled.diff(dim=0) > 0).all()
    assert (grid.grad[:, :4] > 0).all()
    assert scaled.abs().max() < 10
    decades = scaler(torch.logspace(8, 11, 4)[:, None].expand(-1, 5))[:, :4].diff(dim=0)
    assert torch.allclose(decades, decades[0, 0], atol=0.01)


def test_the_largest_numbers_give_finite_values_and_gradients(table):
    scaler = tt.FeatureScaler().fit(1e-7 * table)
    extremes = torch.tensor([[-3e38], [3e38]]).repeat(1, 5).requires_grad_()
    scaler(extremes).sum().backward()
    assert scaler(extremes).abs().max() < 15
    assert extremes.grad.isfinite().all()


@pytest.mark.parametrize("value", [0, 1e-9, -13.8, 8000])
def test_a_column_that_is_constant_but_for_rounding_reads_zero(value):
    column = value * (1 + 2e-7 * torch.randn(100, 1))
    scaler = tt.FeatureScaler().fit(column)
    assert not scaler(torch.cat([column, torch.tensor([[-1e30], [1], [1e30]])])).any()


@pytest.mark.parametrize("rounding", [0, 1e-8])
def test_a_point_mass_reads_its_middle_rank_and_is_no_cliff(rounding):
    column = torch.cat([rounding * torch.randn(200, 1), torch.rand(200, 1)])
    scaler = tt.FeatureScaler().fit(column)
    assert (scaler(column[:200]) - stats.norm.ppf(0.25)).abs().max() < 0.01
    assert scaler(torch.linspace(0, 0.1, 101)[:, None]).diff(dim=0).max() < 0.02


def test_a_rare_value_is_told_from_the_common_one():
    scaled = tt.FeatureScaler().fit(torch.eye(100)[:, :1])(torch.tensor([[0.0], [1.0]]))
    assert scaled.flatten().tolist() == pytest.approx([0, 2.33], abs=0.02)


def test_the_size_of_one_wild_value_changes_nothing(table):
    wild = table[:, :2].clone()
    wild[table[:, 0].argmax()] = 1e30
    assert torch.equal(*(tt.FeatureScaler().fit(x)(wild) for x in (wild, table[:, :2])))


def test_what_is_not_finite_is_left_out_of_the_fit_and_spoils_only_itself(table, scaler):
    bad = torch.tensor([[torch.nan], [torch.inf], [-torch.inf]]).expand(-1, 5)
    assert torch.equal(tt.FeatureScaler().fit(torch.cat([bad, table]))(table), scaler(table))
    table[:3, 1] = bad[:, 0]
    assert torch.equal(scaler(table).isnan(), ~table.isfinite())


def test_derivatives_at_the_knots_between_them_and_beyond(table):
    table[:, 1] = table[:, 0].exp()
    scaler = tt.FeatureScaler().fit(table)
    points = torch.cat([scaler.knots.T, 5 * torch.randn(4, 5)]).double().requires_grad_()
    assert gradcheck(scaler, points)
    assert gradgradcheck(scaler, points, eps=1e-8, atol=1e-3)


def test_shapes_and_precision(table, scaler):
    expected = scaler(table)
    assert torch.equal(scaler(table[0]), expected[0])
    assert torch.equal(scaler(table.view(3, 20, 5)), expected.view(3, 20, 5))
    assert torch.equal(scaler(table.numpy()), expected)
    assert torch.allclose(scaler(table.double()), expected.double(), atol=1e-5)
    assert torch.equal(scaler(table.bfloat16()), scaler(table.bfloat16().float()))
    with torch.autocast("cpu"):
        assert torch.equal(scaler(table), expected)


def through_state_dict(scaler):
    file, fresh = io.BytesIO(), torch.nn.Sequential(tt.FeatureScaler())
    torch.save(torch.nn.Sequential(scaler).state_dict(), file)
    fresh.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    return fresh[0]


@pytest.mark.parametrize(
    "change",
    [
        through_state_dict,
        copy.deepcopy,
        lambda scaler: pickle.loads(pickle.dumps(scaler)),
        lambda scaler: scaler.half(),
        lambda scaler: scaler.double().bfloat16().float(),
    ],
)
def test_the_fit_and_the_names_survive(table, change):
    scaler = tt.FeatureScaler().fit(pd.DataFrame(1e-7 * table.numpy(), columns=list("abcdé")))
    expected, changed = scaler(1e-7 * table), change(scaler)
    assert torch.equal(changed(1e-7 * table), expected)
    assert changed.names == tuple("abcdé")


def test_a_newer_format_is_refused(scaler):
    state = scaler.state_dict()
    state._metadata[""]["version"] += 1
    with pytest.raises(RuntimeError, match="saved in format 2"):
        tt.FeatureScaler().load_state_dict(state)


def test_training_after_a_fit_under_inference_mode(table):
    with torch.inference_mode():
        scaler = tt.FeatureScaler().fit(table)
    scaler(table.requires_grad_()).sum().backward()
    assert table.grad.any()


@pytest.mark.slow
def test_it_stays_on_its_device(scaler):
    def assert_stays(layer, device):
        features = torch.empty(3, 5, device=device)
        with Work() as seen:
            assert layer(features).shape == (3, 5)
        assert (seen.devices, seen.uploads) == ({device}, 0)

    assert_stays(copy.deepcopy(scaler).to("meta"), "meta")
    if torch.backends.cuda.is_built():
        with on_fake_cuda(scaler):
            assert_stays(scaler, "cuda")


def test_vmap(table, scaler):
    assert torch.equal(torch.vmap(scaler)(table), scaler(table))


@pytest.mark.slow
def test_compile_and_export(table, scaler):
    compiled = torch.compile(scaler, backend="aot_eager", fullgraph=True, dynamic=True)
    exported = torch.export.export(scaler, (table,), dynamic_shapes=[{0: torch.export.Dim.DYNAMIC}])
    for call in (compiled, exported.module()):
        assert torch.allclose(call(3 * table[:7]), scaler(3 * table[:7]))


def test_the_tables_of_extract(folder, tmp_path):
    names = ("toolbox.stft_power.centroid.median", "toolbox.envelope.rms.median")
    manifest = tmp_path / "list.csv"
    manifest.write_text(f"path,dynamic\n{folder / 'a.wav'},0.5\n")
    options = {"features": names, "window": 0.05, "channels": "each", "progress": False}
    result = tt.extract(manifest=manifest, output=tmp_path / "table.csv", **options)
    frame = result.table.to_pandas()
    values = frame[list(names)].to_numpy()
    expected = tt.FeatureScaler().fit(values)(values)
    for table in (result, result.table, frame, pd.read_csv(tmp_path / "table.csv")):
        scaler = tt.FeatureScaler().fit(table)
        assert scaler.names == names
        for later in (table, frame[frame.columns[::-1]], values):
            assert torch.allclose(scaler(later).float(), expected, atol=1e-4)
    with pytest.raises(ValueError, match=f"lacks 1 of the 2 fitted columns, such as '{names[1]}'"):
        scaler(frame.drop(columns=names[1]))


def test_mistakes_are_named(table, scaler):
    gappy = table.clone()
    gappy[5:, 2] = torch.nan
    fit = tt.FeatureScaler().fit
    for call, argument, error, message in [
        (tt.FeatureScaler(), table, RuntimeError, "not fitted"),
        (fit, table[:9], ValueError, "at least 10 rows, got 9"),
        (fit, gappy, ValueError, "column 2 has 5"),
        (fit, table[0], ValueError, r"shape \(row, feature\)"),
        (fit, "features.parquet", TypeError, "a table as extract gives it"),
        (fit, pd.DataFrame({"path": ["a.wav"]}), ValueError, "no feature columns"),
        (scaler, table[:, :4], ValueError, r"fitted to 5 features .* got \(60, 4\)"),
        (scaler, table.T, ValueError, r"scaler\(x.mT\).mT"),
        (scaler, table.long(), TypeError, "floating-point"),
        (scaler, table.to("meta"), RuntimeError, "the input is on meta but the layer is on cpu"),
    ]:
        with pytest.raises(error, match=message):
            call(argument)
