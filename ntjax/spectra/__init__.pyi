# For the other packages of ntjax:
from .fit.calibrate import calibrate as calibrate
from .fit.calibration import Calibration as Calibration
from .invert.results import stored_fields as stored_fields
from .invert.single import invert_spectrum as invert_spectrum
from .invert.stacks import StackInverter as StackInverter
from .learn.cell import calibrate_cell as calibrate_cell
from .learn.ebin import ebin as ebin
from .setup.conditions import RoomAir as RoomAir
from .setup.conditions import Setup as Setup
from .setup.conditions import completed as completed
from .setup.conditions import options_given as options_given
from .setup.conditions import pressure_of as pressure_of
from .setup.corrections import with_corrections as with_corrections
from .setup.instrument import Instrument as Instrument
from .simulate import simulate_spectrum as simulate_spectrum
