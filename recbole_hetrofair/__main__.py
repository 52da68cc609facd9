import sys

from recbole_hetrofair.cli.main import main

sys.exit(main())
