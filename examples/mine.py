def patient(n, s, alpha, share=0.25):
    # n jobs are present, and s servers ran in the last slot. Add one once each has over 4 jobs.
    return s + 1 if share * n > s else s
