def patient(n, s, alpha, share=0.5):
    return max(s, share * n)


def broken(n, s, alpha):
    return n / (n - 3)
