"""What is known of later steps. Environments, wrappers, policies and backtests all ask an `Outlook`."""

from psu_env.outlook.known import Outlook

__all__ = ["Outlook"]
