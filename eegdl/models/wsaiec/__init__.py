"""WS-AIEC: a weighted stack of classifiers chosen from sixteen (Ahmadi and Mesin 2024)."""

from eegdl.models.wsaiec.ensemble import WsAiec
from eegdl.models.wsaiec.members import MEMBERS
from eegdl.models.wsaiec.selection import Selection, select_members

__all__ = ["MEMBERS", "Selection", "WsAiec", "select_members"]
