"""From a spectrum to a `Problem`. The public names are exported by `ntjax`.

Once, on the host, `_calibrate` steers these to a frozen `Calibration`:

    _survey → _alignment → _segments, _candidates → _model

For each state of the gas (`_state`), on the device:

    _kernel → _frame

For each spectrum, on the device, with no way back:

    _absorbance → _residual → _reduction

`_lattice` takes a stack through those, and `_invert` hands it to the solvers and to `_report`.
"""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
