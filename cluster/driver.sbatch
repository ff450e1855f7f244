#!/usr/bin/env bash
# Runs a study's driver as a job, and submits itself again until the study has ended.
#
#   sbatch cluster/driver.sbatch STUDY [options of alsys run]
#
# Submit it from a shell in which `alsys` works. Edit the lines below for your site: options given
# to sbatch on the command line apply to the first job only.
#SBATCH --job-name=alsys-driver
#SBATCH --time=24:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --output=alsys-driver-%j.out
#SBATCH --signal=B:USR1@120
set -u

alsys run "$@" &
driver=$!

# SLURM sends USR1 shortly before the wall time. A job ended by scancel is not submitted again.
out_of_time=false
trap 'out_of_time=true; kill -TERM "$driver"' USR1

# A signal interrupts the first wait; the second one has the driver's own exit status.
wait "$driver"
status=$?
if $out_of_time; then
    wait "$driver"
    if (($? != 0)); then
        exec sbatch --dependency="afterany:$SLURM_JOB_ID" "$0" "$@"
    fi
    status=0
fi
exit "$status"
