# For the other packages of ntjax:
from ._options import ScanOptions as ScanOptions
from ._options import as_list as as_list
from ._plan import ScanPlan as ScanPlan
from ._plan import decide as decide
from ._stack import write_stack as write_stack
from ._stack import write_tuning as write_tuning
from ._tracks import Recording as Recording
from ._tracks import files_in as files_in
