# All experiments in minutes. Two waves in place of the paper's eight give the finer mesh as
# many cells to a wave as the paper's mesh 1 has.
levels: tiny,small
ranks: 1
time_limit: 300
wave_number: 12.566370614359172
