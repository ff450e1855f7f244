#!/usr/bin/env bash
# Starts JupyterLab on a compute node, and writes how to reach it into alsys-jupyter-JOB.out.
#
#   sbatch cluster/jupyter.sbatch
#
# Submit it from a shell in which `jupyter lab` works. Further arguments go to JupyterLab.
#SBATCH --job-name=alsys-jupyter
#SBATCH --time=08:00:00
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --output=alsys-jupyter-%j.out
set -euo pipefail

# The log holds the token, so only its owner may read it.
chmod 600 "alsys-jupyter-$SLURM_JOB_ID.out"
port=$(python3 -c 'import socket; s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1])')
JUPYTER_TOKEN=$(python3 -c 'import secrets; print(secrets.token_hex(24))')
export JUPYTER_TOKEN

cat <<MESSAGE
On your own computer, with LOGIN the name by which you reach the cluster, run

    ssh -N -J $(whoami)@LOGIN -L $port:127.0.0.1:$port $(whoami)@$(hostname)

and open

    http://127.0.0.1:$port/lab?token=$JUPYTER_TOKEN

MESSAGE

exec jupyter lab --no-browser --ip=127.0.0.1 --port="$port" --port-retries=0 "$@"
