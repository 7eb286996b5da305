"""Settings for fitting a network in a test, with no job and no store."""

from toy import CPU, Reporting

from tandem.training.callbacks import Monitor
from tandem.training.lightning import Fit

ACCURACY = Monitor("validation_accuracy", "max")


def fitting(epochs=1, report=lambda *_: None, progress=None, callbacks=(), monitor=ACCURACY, **arguments):
    progress = progress or Reporting(report)
    return Fit("network", CPU, {"max_epochs": epochs, **arguments}, callbacks, monitor, progress)
