# For the other packages of ntjax:
from ._fetch import fetch_lines as fetch_lines
from ._read import HOTTEST_CUT as HOTTEST_CUT
from ._read import read_gases as read_gases
from ._read import read_lines as read_lines
