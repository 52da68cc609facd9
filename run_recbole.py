"""python run_recbole.py --model=HetroFair --dataset=amazon-cds [--any_key=value]"""

import sys

from recbole_hetrofair.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
