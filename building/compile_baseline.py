"""Fill NUMBA_CACHE_DIR for the baseline processor, from the copy of the package at PATH.

python compile_baseline.py PATH
"""

import os
import runpy
import sys
from pathlib import Path
from types import ModuleType

package = Path(sys.argv[1])
# Leaving out the package's own __init__ spares the build from installing SciPy and pandas.
sys.modules["fastoda"] = ModuleType("fastoda")
sys.modules["fastoda"].__path__ = [str(package)]

processor = runpy.run_path(str(package / "compiler" / "processor.py"))
if not processor["runs_baseline"]():
    sys.exit("This processor is older than the baseline.")
os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = processor["BASELINE"]
processor["config"].reload_config()

if __name__ == "__main__":
    from fastoda.compiler.ahead import WHY_STOCK, compile_all

    if WHY_STOCK:
        sys.exit(f"Only the lean pipeline's kernels can be shipped, and {WHY_STOCK}.")
    print(f"compiled {sum(compile_all())} kernels")
