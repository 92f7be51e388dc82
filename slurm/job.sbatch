#!/bin/bash
# Runs an hpcrel job, and comes back after the time limit until the job is done.
# `hpcrel submit` fills this in. By hand: edit down to the set-up lines, then `sbatch job.sbatch`.
# For a sweep as a job array: `parts=8` and `sbatch --array=0-7 job.sbatch`, then merge.sbatch.
#SBATCH --job-name=hpcrel
#SBATCH --nodes=1
#SBATCH --ntasks=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

# The folder from which the paths below start.
workdir=.
hpcrel=(hpcrel)
job=job.toml
out=results/job
options=()
# `hpcrel doctor` names the launcher that suits the MPI library.
launcher=(srun --mpi=pmi2 --kill-on-bad-exit=1)
parts=1
# How often the job may requeue itself.
requeues=20
# The seconds that the ranks get to stop after the warning. Keep it below the time in --signal.
grace=80

cd -- "$workdir" || exit 2
# Under --export=NONE, srun would hide from the ranks what the set-up lines bring.
export SLURM_EXPORT_ENV=ALL
# A set-up line that fails ends the job; a file that it sources may have failing commands by design.
trap '((${#BASH_SOURCE[@]} > 1)) || { echo "hpcrel: the set-up failed in line $LINENO of the script" >&2; exit 2; }' ERR
# Set-up lines, such as `module load`:

trap - ERR
set +e
me=$SLURM_JOB_ID folder=$out
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # The plain id of the last task would stand for the whole array.
    me=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    part=$((SLURM_ARRAY_TASK_ID + 1))
    folder=$out/run.work/parts/$part-of-$parts
    options+=("--part=$part/$parts")
fi
# srun does not take this from the job.
[[ -z ${SLURM_CPUS_PER_TASK:-} ]] || export SRUN_CPUS_PER_TASK=$SLURM_CPUS_PER_TASK

# MPICH names its shared memory after the step, and trips over what killed ranks left there. So use a new step number.
for ((step = 0; step < ${SLURM_RESTART_COUNT:-0}; step++)); do
    srun --nodes=1 --ntasks=1 --mpi=none true
done

# hpcrel makes this file when it has saved new work, and removes it when the run is over or is not to come back.
resumable=$folder/.resumable
rm -f -- "$resumable"
cancelled='' status=4
trap 'cancelled=yes' TERM
trap : USR1
# The ranks share their processors, so that a solver can have them for a step of its own.
SLURM_OVERLAP=1 "${launcher[@]}" "${hpcrel[@]}" run --out="$out" "${options[@]}" -- "$job" &
ranks=$!

# A signal to this shell ends the wait early. Pass it on, but do not lose the job to a unit that outlasts the limit.
wait "$ranks"
if kill -USR1 "$ranks" 2>/dev/null; then
    timeout "$grace" tail --pid="$ranks" --sleep-interval=0.1 --follow /dev/null
fi
while kill -0 "$ranks" 2>/dev/null && [[ ! -e $resumable ]]; do sleep 1; done
if ! kill -0 "$ranks" 2>/dev/null; then
    wait "$ranks"
    status=$?
fi
if ((status == 0)) || [[ $cancelled ]]; then
    exit "$status"
fi

# A busy controller may fail to answer. The ranks have stopped by now, so there is time to ask again.
insist() {
    for _ in 1 2 3 4; do
        "$@" && return
        sleep 1
    done
    "$@"
}
# A user's defaults, such as SQUEUE_PARTITION, would hide the job.
unset "${!SQUEUE_@}"
ask_state() {
    state=$(squeue --noheader --states=all --jobs="$me" --format=%T) && [[ $state ]]
}

# Slurm's own count of restarts includes pre-emptions, which are not this job's doing.
tally=$folder/.requeues-$me
count=$(wc --lines 2>/dev/null <"$tally") || count=0
if [[ ! -e $resumable ]]; then
    ((status != 4)) || echo "hpcrel: not requeued: it was told to stop, or has saved no new work in this attempt" >&2
elif ((count >= requeues)); then
    echo "hpcrel: not requeued: it has been $count times already. Submit it again to go on" >&2
elif insist ask_state && [[ $state =~ COMPLETING|CANCELLED|PREEMPTED|REQUEUE|PENDING ]] || [[ $cancelled ]]; then
    echo "hpcrel: not requeued: Slurm is ending the job itself (${state:-cancelled})" >&2
else
    echo "hpcrel: requeueing, $((count + 1)) of at most $requeues times" >&2
    date >>"$tally" && insist scontrol requeue "$me" ||
        echo "hpcrel: not requeued: that failed. Submit the job again to go on" >&2
fi
exit "$status"
