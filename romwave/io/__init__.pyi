# The exports. `__init__.py` reads this file, and loads each on first use.

from .csv_files import read_pulse as read_pulse
from .csv_files import read_sensors as read_sensors
from .description import describe as describe
from .fresnel import Spectra as Spectra
from .fresnel import read_fresnel as read_fresnel
from .model import Model as Model
from .model_files import read_model as read_model
from .model_files import write_model as write_model
from .resampling import resample as resample
from .results import load as load
from .results import save as save
from .trace_files import Recording as Recording
from .trace_files import read_traces as read_traces
from .trace_files import write_traces as write_traces
