"""Each `scale=` gives its paper's sizes, and trains for an epoch on the toy corpus."""

import pytest
from toy import run_job

from tandem.config.compose import compose_job, config_folder

# A row that reads the scale's sizes, and the widths of the layers of one of its networks, from the paper.
SCALES = {
    "hermansky2000": ("hermansky2000/tandem_lino_kl", [480]),
    "liu2014": ("liu2014/lat_bn", [2048, 2048, 39, 2048, 2048]),
    "lu2014": ("lu2014/dnn_hybrid", [1024] * 6),
    "lu2014_109h": ("lu2014/plda_tandem", [1200] * 4 + [26, 1200]),
    "tuske2011": ("tuske2011/mfcc_ds", [5000]),
    "xie2014": ("xie2014/tandem_gvp_mv_bic", [512] * 5 + [26]),
}


def widths(net):
    return [*net.hidden, *filter(None, [net.bottleneck]), *net.after]


def test_every_scale_is_run():
    assert sorted(path.stem for path in config_folder().glob("scale/*.yaml")) == sorted(SCALES)


@pytest.mark.parametrize("scale", [[], ["scale=lu2014"], ["scale=lu2014_109h"]])
def test_lus_hybrids_differ_only_in_the_bottlenecks_layer(scale):
    plain, narrow = (compose_job(f"system=lu2014/{row}", *scale).net for row in ("dnn_hybrid", "bn_hybrid"))
    assert widths(plain) == [*narrow.hidden, narrow.hidden[-1], *narrow.after]
    assert len(widths(plain)) == (6 if scale else 5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("scale", SCALES)
def test_a_scale_trains_and_decodes(toy_corpus, tmp_path, scale):
    row, expected = SCALES[scale]
    overrides = [f"system={row}", f"scale={scale}", "data=librispeech", f"data.root={toy_corpus}"]
    overrides += ["data.sample_rate=8000", "sizes.mono_gaussians=30", "sizes.epochs=1", "net.batch_size=128"]
    overrides += [f"store={tmp_path / 'store'}", "logger=none"]
    results = run_job(tmp_path / "run", *overrides)
    assert results["sets"]["test"]["wer"] < 50
    assert widths(compose_job(*overrides).net) == expected
