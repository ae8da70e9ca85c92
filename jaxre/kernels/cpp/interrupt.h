// Noticing Ctrl-C during a long batch.
//
// Python cannot do that for us. XLA takes a call of a kernel for no work at all, and so may run a
// program of little else without giving Python control. And where Python does stop waiting, the
// batch would go on using every core.
#pragma once

#include <signal.h>
#include <time.h>

namespace jaxre {

#ifdef _WIN32

struct InterruptWatch {
  explicit InterruptWatch(bool /*wanted*/) {}
  static int count() { return 0; }
};

inline void let_python_notice() {}

#else

// While one of these exists, each Ctrl-C is counted, and then handled as it was before.
class InterruptWatch {
 public:
  explicit InterruptWatch(bool wanted) : wanted_(wanted) {
    if (wanted_) change_watchers(1);
  }
  InterruptWatch(const InterruptWatch&) = delete;
  ~InterruptWatch() {
    if (wanted_) change_watchers(-1);
  }

  static int count() { return __atomic_load_n(&count_, __ATOMIC_RELAXED); }

 private:
  static void on_interrupt(int number) {
    before_.sa_handler(number);
    __atomic_add_fetch(&count_, 1, __ATOMIC_RELAXED);
  }

  static void change_watchers(int change) {
    while (__atomic_test_and_set(&busy_, __ATOMIC_ACQUIRE)) {
    }
    struct sigaction now = {};
    sigaction(SIGINT, nullptr, &now);
    const bool is_function =
        (now.sa_flags & SA_SIGINFO) == 0 && now.sa_handler != SIG_DFL && now.sa_handler != SIG_IGN;
    if (watchers_ == 0 && is_function && now.sa_handler != on_interrupt) {
      before_ = now;
      now.sa_handler = on_interrupt;
      sigaction(SIGINT, &now, nullptr);
    }
    watchers_ += change;
    if (watchers_ == 0 && now.sa_handler == on_interrupt) sigaction(SIGINT, &before_, nullptr);
    __atomic_clear(&busy_, __ATOMIC_RELEASE);
  }

  static inline struct sigaction before_ = {};
  static inline int count_ = 0, watchers_ = 0;
  static inline bool busy_ = false;
  bool wanted_;
};

// Where Python is waiting for the result, it should raise KeyboardInterrupt before the batch fails.
inline void let_python_notice() {
  const timespec half_a_second = {0, 500000000};
  nanosleep(&half_a_second, nullptr);
}

#endif

}  // namespace jaxre
