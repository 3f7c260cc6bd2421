from qotkit._kernels.sweep_baseline import *  # noqa: F403
