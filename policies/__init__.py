"""What a policy is, the built-in ones, and loading a user's.

Each line imports only those below it, and `make lint` enforces that.

    catalogue       The list of built-in policies
    stochastic      Policies for the stochastic model
    compiling/      A policy as a function that compiled kernels can call
    consistency     Asks a policy again, to check that it is deterministic
    loading/        From a name, a file or a function to a Policy
    manifests/      An autoscaler's settings, read from its manifest
    autoscalers/    Models of real autoscalers
    paper           The policies of Vaze and Nair
    policy          Policy: a function with its parameters and memory
    objects/        A policy with state on `self`, as a function of that state
    hidden_state/   Finds and refuses state kept anywhere else
    memory          The form in which a policy's `memory` is compared and saved
    global_generators
                    Random generators other than a policy's `rng`
    watchdog        Ends a call of a user's code that never returns

Internal to capacity-adversary. The public API is the `adversary` package.
"""
