"""Serve an export over HTTP. The same as `python -m keras_pae.export.serve`.

python export/server.py exported --port 8000
"""

import sys

from keras_pae.export.serve import main

if __name__ == "__main__":
    sys.exit(main())
