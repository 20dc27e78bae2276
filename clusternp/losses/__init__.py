"""What a local fit minimises, and the scale on which it is shown. Each kind is one file."""

from clusternp.losses.base import Loss
from clusternp.losses.log import Log
from clusternp.losses.logit import Logit
from clusternp.losses.squares import Squares

SQUARES, LOGIT, LOG = Squares(), Logit(), Log()
# These are the choices of ``family=``, by the names that files hold.
LOSSES: dict[str, Loss] = {each.name: each for each in (LOGIT, LOG, SQUARES)}
