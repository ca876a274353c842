# For the other packages of ntjax:
from ._batch import batch as batch
from ._batch import open_batch as open_batch
from ._benchmark import benchmark as benchmark
from ._cell import read_cell as read_cell
from ._engine import Report as Report
from ._engine import RunOptions as RunOptions
from ._engine import check_output as check_output
from ._engine import run as run
from ._inputs import first_axis as first_axis
from ._invert import invert as invert
from ._scans import cut_recording as cut_recording
from ._scans import scans as scans
from ._sweep import summary_table as summary_table
from ._sweep import sweep as sweep
from ._sweep import sweep_job as sweep_job
