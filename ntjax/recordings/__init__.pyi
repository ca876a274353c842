# For the other packages of ntjax:
from ._plan import ScanOptions as ScanOptions
from ._plan import ScanPlan as ScanPlan
from ._plan import decide as decide
from ._stack import write_stack as write_stack
from ._stack import write_tuning as write_tuning
