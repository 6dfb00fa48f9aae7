"""Everything Ray and MLflow: simulate, train, assess, register and map.

MLflow reads its telemetry switch as it is imported, so the switch is set here, ahead of every
module that imports it.
"""

import os

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("MLFLOW_DISABLE_AGENT_HINT", "true")
