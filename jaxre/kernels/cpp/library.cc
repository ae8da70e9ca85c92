// What the library exports. kernels/library.py loads it.
#include "xla.h"

#ifdef __x86_64__
#include <cpuid.h>
#endif

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// Whether this processor can run the build for AVX2 and fused multiplication.
EXPORT int jaxre_has_avx2() {
#ifdef __x86_64__
  unsigned a = 0, b = 0, c = 0, d = 0;
  constexpr unsigned NEEDED = bit_FMA | bit_AVX | bit_OSXSAVE;
  if (__get_cpuid(1, &a, &b, &c, &d) == 0 || (c & NEEDED) != NEEDED) return 0;
  // The operating system must also keep the wide registers.
  __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
  if ((a & 6) != 6 || __get_cpuid_count(7, 0, &a, &b, &c, &d) == 0) return 0;
  return (b & bit_AVX2) != 0 ? 1 : 0;
#else
  return 0;
#endif
}

// `routines` holds the addresses of those in `Lapack`, in order.
EXPORT void jaxre_start(const void* routines, size_t memory_limit) {
  memcpy(&jaxre::lapack, routines, sizeof(jaxre::lapack));
  jaxre::memory_limit = memory_limit;
}

// `entry` is the function in kernels/callbacks.py.
EXPORT void jaxre_set_callback(decltype(jaxre::call_python) entry) { jaxre::call_python = entry; }

// The name of the kernel at a place in the table, or null after the last.
EXPORT const char* jaxre_kernel_name(int place) {
  return place < jaxre::KERNEL_COUNT ? jaxre::KERNELS[place].name : nullptr;
}

// The entry from Python, for a batch with one axis. Each array has an address, and four sizes: its
// rows, its columns, and the bytes of an entry and of a step along the batch. Returns null, or the
// words for a failure.
EXPORT const char* jaxre_call(const int32_t* plan, int64_t plan_length, char* const* addresses,
                              const int64_t* sizes, int count, int64_t elements) {
  if (count > jaxre::MOST_BUFFERS) return jaxre::explanation(jaxre::WRONG_SHAPE);
  jaxre::Batch batch;
  batch.plan = plan;
  batch.plan_length = plan_length;
  batch.buffer_count = count;
  batch.axes = 1;
  batch.shape[0] = elements;
  for (int k = 0; k < count; k++, sizes += 4) {
    batch.buffers[k] = {addresses[k], sizes[0], sizes[1], sizes[2]};
    batch.steps[k][0] = sizes[3];
  }
  const jaxre::Outcome outcome = batch.run(0, elements);
  return outcome == jaxre::FINISHED ? nullptr : jaxre::explanation(outcome);
}

// The entry from XLA.
EXPORT XLA_FFI_Error* jaxre_handler(XLA_FFI_CallFrame* frame) { return jaxre::handle(frame); }
