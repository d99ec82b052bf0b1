"""The Wishart autoregressive process of Gourieroux, Jasiak and Sufana (2004)."""

from bayescaw._families.war.model import WAR
from bayescaw._families.war.process import WARProcess

__all__ = ["WAR", "WARProcess"]
