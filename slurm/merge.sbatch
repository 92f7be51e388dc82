#!/bin/bash
# Joins the parts of a sweep that ran as a job array into one result. It computes nothing.
# `hpcrel submit --array` fills this in. By hand: use the settings of job.sbatch, then
# `sbatch --dependency=afterany:ARRAY_ID merge.sbatch`.
#SBATCH --job-name=hpcrel-merge
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
#SBATCH --open-mode=append

workdir=.
hpcrel=(hpcrel)
job=job.toml
out=results/job
options=()

cd -- "$workdir" || exit 2
# A set-up line that fails ends the job; a file that it sources may have failing commands by design.
trap '((${#BASH_SOURCE[@]} > 1)) || { echo "hpcrel: the set-up failed in line $LINENO of the script" >&2; exit 2; }' ERR
# Set-up lines, such as `module load`:

trap - ERR
exec "${hpcrel[@]}" run --merge --out="$out" "${options[@]}" -- "$job"
