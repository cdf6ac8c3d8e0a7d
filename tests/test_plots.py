import pytest

from eegdl.plots.style import mark_simulated, panels


@pytest.mark.parametrize(
    ("title", "marked"), [("", "simulated data"), ("Weights", "Weights (simulated data)")]
)
def test_the_mark_of_simulated_data_keeps_a_figures_title(title, marked):
    figure, _ = panels(1, 1, 2)
    figure.suptitle(title)
    mark_simulated(figure)
    assert figure.get_suptitle() == marked
