import sys

from keras_pae.cli import main

sys.exit(main())
