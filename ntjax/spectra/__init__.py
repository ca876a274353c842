"""From a spectrum to a `Result`. The public names are exported by `ntjax`.

Each stage is a package, and imports only from those above it:

    setup      what the user states, checked
    effects    what stands between the gas and the signal, each with its prior
    layout     on the host, once: a table of absorbance, segments and lines, as padded arrays
    linearise  the linear model that touches the true one at a state: a `Tangent`
    reduce     one spectrum through that model: a `Likelihood`
    fit        the one loop, as a pure function of one spectrum
    preparing  on the host, once: what a first spectrum shows of the axis and the instrument
    invert     results and warnings, for one path or many
    learn      a reference cell, and E″-binning
"""

from ntjax._core.exports import exports

__getattr__, __dir__, __all__ = exports(__name__, __file__)
