from sso_tune import SSOSampler

__all__ = ["SSOSampler"]
