"""The paper's theorem and the internal wave, with symmetric and with unsymmetric data."""

import numpy as np
import pytest
import setups
from setups import relative

import romwave as rw


@pytest.fixture(scope="module", params=[setups.plain_survey, setups.general_survey])
def data(request):
    return rw.simulate(setups.medium(), request.param())


def test_gramians_snapshots_and_propagator(data):
    setups.assert_theorem(data, rw.simulate_snapshots(setups.medium(), data.survey))


def test_data_are_reciprocal_only_for_one_pulse_and_quantity(data):
    vectors = np.asarray(rw.simulate_snapshots(setups.medium(), data.survey).vectors())
    products = vectors[0] @ vectors.mT
    assert relative(data.matrices, products) < 1e-10
    if data.survey.mixing is None:
        assert relative(products.mT, products) < 1e-10
    else:
        assert relative(products.mT, products) > 0.1


def test_leading_blocks_depend_on_the_first_matrices_only(data):
    blocks, size = 3, data.matrices.shape[1]
    changed = np.array(data.matrices)
    changed[blocks:] *= 1 + 1e-5
    rom, other = rw.build_rom(data), rw.build_rom(rw.Data(changed, data.survey))
    lead = blocks * size
    factors = np.asarray(rom.factor), np.asarray(other.factor)
    assert relative(*(x[:lead, :lead] for x in factors)) < 1e-13
    assert relative(*(x[: lead + size, : lead + size] for x in factors)) > 1e-8
    propagators = np.asarray(rom.propagator), np.asarray(other.propagator)
    assert relative(*(x[:lead, : lead - size] for x in propagators)) < 1e-10


def test_internal_wave_fits_the_data_in_any_guess(data):
    rom, guess = rw.build_rom(data), setups.medium(7)
    vectors = np.asarray(rw.internal_wave(rom, guess).vectors())
    assert relative(vectors[0] @ vectors.mT, np.asarray(data.matrices)[:-1]) < 1e-9
    assert relative(rw.simulate(guess, data.survey).matrices, data.matrices) > 0.1


def test_internal_wave_is_the_true_wave_in_the_true_medium(data):
    found = rw.internal_wave(rw.build_rom(data), setups.medium())
    wanted = rw.simulate_snapshots(setups.medium(), data.survey)
    for name, values in wanted.fields.items():
        assert relative(found.fields[name], np.asarray(values)[:-1]) < 1e-8
