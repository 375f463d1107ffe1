from baselines.milp.candidate import Candidate as Candidate
