from ._field import total_variation as total_variation
from ._geometry import Geometry as Geometry
from ._problem import MapProblem as MapProblem

# isort: split
# For the other packages of ntjax:
from ._areas import AreaReducer as AreaReducer
from ._axis import Projection as Projection
from ._frames import Frames as Frames
from ._frames import FrameSolver as FrameSolver
from ._frames import stored_layout as stored_layout
from ._geometry import AXIS_ERROR as AXIS_ERROR
from ._geometry import geometry_of as geometry_of
