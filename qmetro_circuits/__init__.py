"""Measure all three components of a qubit's Hamiltonian, H = β·σ.

The names here and in `theory` are the public interface. The subpackages may change.
"""

from qmetro_circuits import paper, plot, theory
from qmetro_circuits.api import load, plan, resume, run
from qmetro_circuits.characterization.api import characterize
from qmetro_circuits.characterization.model import DeviceModel
from qmetro_circuits.circuits.unknowns import Field, Gate, Idle
from qmetro_circuits.comparisons.api import compare
from qmetro_circuits.control.controller import Controller
from qmetro_circuits.control.record import Round
from qmetro_circuits.datasets.api import fit
from qmetro_circuits.errors import (
    BackendError,
    InputError,
    QmetroError,
    QmetroWarning,
    RunFolderError,
)
from qmetro_circuits.protocol.apparatus import Apparatus, Prices
from qmetro_circuits.protocol.plan import Plan, Setting
from qmetro_circuits.report.comparison import Comparison
from qmetro_circuits.report.figures import write_figures
from qmetro_circuits.report.files import write_csv, write_report
from qmetro_circuits.simulators.noise import Noise
from qmetro_circuits.studies.api import study
from qmetro_circuits.studies.result import Study
from qmetro_circuits.surveys.api import plan_survey, survey
from qmetro_circuits.surveys.change import SurveyChange
from qmetro_circuits.surveys.result import Survey
from qmetro_circuits.workflow.forecast import Forecast
from qmetro_circuits.workflow.result import Result

__version__ = "0.1.0"

__all__ = [
    "Apparatus",
    "BackendError",
    "Comparison",
    "Controller",
    "DeviceModel",
    "Field",
    "Forecast",
    "Gate",
    "Idle",
    "InputError",
    "Noise",
    "Plan",
    "Prices",
    "QmetroError",
    "QmetroWarning",
    "Result",
    "Round",
    "RunFolderError",
    "Setting",
    "Study",
    "Survey",
    "SurveyChange",
    "characterize",
    "compare",
    "fit",
    "load",
    "paper",
    "plan",
    "plan_survey",
    "plot",
    "resume",
    "run",
    "study",
    "survey",
    "theory",
    "write_csv",
    "write_figures",
    "write_report",
]
