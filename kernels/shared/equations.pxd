"""A model's tape as both solvers see it; `Program` in Python describes the registers."""

from tape cimport Machine, Section

cdef struct Equations:
    Machine machine
    Section setup, history, step, rhs, jacobian
    Py_ssize_t n_states, n_terms, n_delays, n_entries
    Py_ssize_t first_f, time, first_term, first_reach  # the states come first
    const int* term_state
    const int* term_delay
    const int* history_at
    const int* entry_at
    const int* entry_row
    const int* entry_variable  # a state, or n_states + a term
