def patient(n, s, alpha, share=0.5):
    wanted = share * n  # n jobs are waiting, and s servers ran in the last slot
    return max(s, wanted)
