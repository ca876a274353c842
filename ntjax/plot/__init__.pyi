# For the other packages of ntjax:
from ._cell import plot_cell as plot_cell
from ._datasets import plot_batch as plot_batch
from ._datasets import plot_sweep as plot_sweep
from ._map import plot_map as plot_map
from ._result import plot_result as plot_result
from ._result import plot_with_truth as plot_with_truth
from ._scans import plot_scans as plot_scans
from ._studies import plot_bias as plot_bias
from ._studies import plot_measurement as plot_measurement
from ._studies import plot_resolution as plot_resolution
