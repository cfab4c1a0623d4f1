import numpy as np
import pytest

from safectl_lite.lti.signals import convolve


@pytest.mark.parametrize(("samples", "taps"), [(1, 1), (5, 40), (300, 299), (70_000, 3), (70_000, 900)])
def test_fft_convolution_matches_the_direct_sum(samples, taps):
    signal, response = (np.random.default_rng(size).standard_normal(size) for size in (samples, taps))
    np.testing.assert_allclose(convolve(signal, response), np.convolve(signal, response)[:samples], atol=1e-11)
