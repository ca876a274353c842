from ._profiles import binned as binned
from ._profiles import named_profile as named_profile
from ._profiles import random_profile as random_profile
from ._resolve import Resolution as Resolution
from ._resolve import resolve as resolve
from ._simulate import synthetic_lines as synthetic_lines
from ._thermometry import Bias as Bias
from ._thermometry import bias as bias
from ._thermometry import broadband_temperature as broadband_temperature
from ._thermometry import two_line_temperature as two_line_temperature

# isort: split
# For the other packages of ntjax:
from ._lasers import LASER_AXIS as LASER_AXIS
from ._lasers import laser_lines as laser_lines
from ._lasers import round_flame as round_flame
from ._lasers import round_flame_beams as round_flame_beams
from ._profiles import find_profile as find_profile
from ._simulate import require_relative_noise as require_relative_noise
from ._simulate import simulate_linestrengths as simulate_linestrengths
from ._simulate import synthetic_measurement as synthetic_measurement
from ._simulate import with_noise as with_noise
from ._tutorials import write_par as write_par
from ._tutorials import write_tutorial as write_tutorial
