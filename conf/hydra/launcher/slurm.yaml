# Each job of a sweep becomes one Slurm job, whose tasks are its MPI ranks.
defaults:
  - submitit_slurm

tasks_per_node: 32  # the most that one node takes; `ranks` decides the nodes and tasks of each job
cpus_per_task: 1
timeout_min: 60  # for a job without a time_limit; given on the command line, it holds for all
setup:
  # How srun introduces the ranks to each other. MPICH speaks pmi2; Open MPI wants pmix.
  - test -n "$SLURM_MPI_TYPE" || export SLURM_MPI_TYPE=pmi2
