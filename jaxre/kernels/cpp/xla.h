// The entry from compiled JAX programs, through XLA's foreign function interface.
//
// The first argument is the plan. It has an axis of length one for each axis of the batch, with
// which all other arguments and results begin.
#pragma once

#include <time.h>

#include "interrupt.h"
#include "running.h"
#include "xla/ffi/api/c_api.h"

#ifdef _WIN32
extern "C" __declspec(dllimport) int SwitchToThread();
extern "C" __declspec(dllimport) int QueryPerformanceCounter(int64_t*);
extern "C" __declspec(dllimport) int QueryPerformanceFrequency(int64_t*);
#define sched_yield SwitchToThread
#else
#include <sched.h>
#endif

namespace jaxre {

// A batch that several threads work through. The thread that XLA called on works too, and waits
// only for elements that others have begun, so a busy thread pool cannot hold it up. A helper may
// therefore start after the call has ended, and the last thread to leave frees this.
struct SharedBatch {
  Batch batch;
  int64_t size, chunk, next, done;
  int threads, outcome, interrupts_before;

  void work() {
    for (;;) {
      const int64_t first = __atomic_fetch_add(&next, chunk, __ATOMIC_RELAXED);
      if (first >= size) return;
      const int64_t end = first + chunk < size ? first + chunk : size;
      if (__atomic_load_n(&outcome, __ATOMIC_RELAXED) == FINISHED) {
        const Outcome own =
            InterruptWatch::count() == interrupts_before ? batch.run(first, end) : INTERRUPTED;
        if (own != FINISHED) __atomic_store_n(&outcome, own, __ATOMIC_RELAXED);
      }
      __atomic_fetch_add(&done, end - first, __ATOMIC_RELEASE);
    }
  }

  void leave() {
    if (__atomic_sub_fetch(&threads, 1, __ATOMIC_ACQ_REL) == 0) free(this);
  }

  static void help(void* shared) {
    static_cast<SharedBatch*>(shared)->work();
    static_cast<SharedBatch*>(shared)->leave();
  }
};

inline bool succeeded(const XLA_FFI_Api* api, XLA_FFI_Error* error) {
  if (error == nullptr) return true;
  XLA_FFI_Error_Destroy_Args args = {XLA_FFI_Error_Destroy_Args_STRUCT_SIZE, nullptr, error};
  api->XLA_FFI_Error_Destroy(&args);
  return false;
}

inline double seconds_now() {
#ifdef _WIN32
  int64_t ticks = 0, in_a_second = 1;
  QueryPerformanceCounter(&ticks);
  QueryPerformanceFrequency(&in_a_second);
  return static_cast<double>(ticks) / static_cast<double>(in_a_second);
#else
  timespec now = {};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
#endif
}

// The time of the first element tells how many elements are worth a thread's while.
inline Outcome run_on_thread_pool(const Batch& batch, const XLA_FFI_CallFrame* frame) {
  constexpr double WORTH_A_THREAD = 1e-4, WORTH_INTERRUPTING = 0.5;  // seconds
  const int64_t size = batch.size();
  if (size <= 1) return batch.run(0, size);
  const double began = seconds_now();
  if (const Outcome first = batch.run(0, 1); first != FINISHED) return first;
  const double each = seconds_now() - began + 1e-7;
  const auto chunk = static_cast<int64_t>(1 + WORTH_A_THREAD / each);

  const XLA_FFI_Api* api = frame->api;
  int64_t threads = 1;
  XLA_FFI_ThreadPool_NumThreads_Args count = {XLA_FFI_ThreadPool_NumThreads_Args_STRUCT_SIZE,
                                              nullptr, frame->ctx, &threads};
  if (size - 1 < 2 * chunk) return batch.run(1, size);
  if (!succeeded(api, api->XLA_FFI_ThreadPool_NumThreads(&count))) threads = 1;
  const InterruptWatch watch(each * static_cast<double>(size) > WORTH_INTERRUPTING);
  auto* shared = static_cast<SharedBatch*>(malloc(sizeof(SharedBatch)));
  if (shared == nullptr) return OUT_OF_MEMORY;
  *shared = {batch, size, chunk, 1, 1, 1, FINISHED, InterruptWatch::count()};
  XLA_FFI_ThreadPool_Schedule_Args task = {XLA_FFI_ThreadPool_Schedule_Args_STRUCT_SIZE, nullptr,
                                           frame->ctx, SharedBatch::help, shared};
  for (int64_t helper = 1; helper < threads && helper < (size - 1) / chunk; helper++) {
    __atomic_add_fetch(&shared->threads, 1, __ATOMIC_RELAXED);
    if (!succeeded(api, api->XLA_FFI_ThreadPool_Schedule(&task))) {
      __atomic_sub_fetch(&shared->threads, 1, __ATOMIC_RELAXED);
    }
  }
  shared->work();
  while (__atomic_load_n(&shared->done, __ATOMIC_ACQUIRE) < size) sched_yield();
  const auto outcome = static_cast<Outcome>(__atomic_load_n(&shared->outcome, __ATOMIC_RELAXED));
  shared->leave();
  if (outcome == INTERRUPTED) let_python_notice();
  return outcome;
}

inline bool describe(const XLA_FFI_CallFrame* frame, Batch& batch) {
  const int64_t arguments = frame->args.size - 1, count = arguments + frame->rets.size;
  if (arguments < 0 || count > MOST_BUFFERS) return false;
  const auto* plan = static_cast<const XLA_FFI_Buffer*>(frame->args.args[0]);
  if (plan->rank < 1 || plan->rank - 1 > MOST_AXES) return false;
  const int axes = batch.axes = static_cast<int>(plan->rank - 1);
  batch.plan = static_cast<const int32_t*>(plan->data);
  batch.plan_length = plan->dims[axes];
  batch.buffer_count = static_cast<int>(count);
  for (int k = 0; k < count; k++) {
    void* given = k < arguments ? frame->args.args[k + 1] : frame->rets.rets[k - arguments];
    const auto* array = static_cast<const XLA_FFI_Buffer*>(given);
    const int64_t rank = array->rank - axes;
    if (rank < 0 || rank > 2) return false;
    const XLA_FFI_DataType type = array->dtype;
    const Buffer& buffer =
        batch.buffers[k] = {static_cast<char*>(array->data), rank == 2 ? array->dims[axes] : 1,
                            rank > 0 ? array->dims[array->rank - 1] : 1,
                            type == XLA_FFI_DataType_F64   ? 8
                            : type == XLA_FFI_DataType_S32 ? 4
                                                           : 1};
    int64_t step = buffer.rows * buffer.columns * buffer.item_bytes;
    for (int axis = axes - 1; axis >= 0; step *= array->dims[axis--]) {
      batch.steps[k][axis] = array->dims[axis] == 1 ? 0 : step;
      batch.shape[axis] = array->dims[axis];  // the results come last, and have the whole shape
    }
  }
  return true;
}

inline XLA_FFI_Error* handle(XLA_FFI_CallFrame* frame) {
  auto* extension = frame->extension_start;
  if (extension != nullptr && extension->type == XLA_FFI_Extension_Metadata) {
    XLA_FFI_Metadata* metadata = reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR,
                             XLA_FFI_API_MINOR};
    metadata->traits = 0;
    metadata->state_type_id = {0};
    return nullptr;
  }
  Batch batch;
  const Outcome outcome = describe(frame, batch) ? run_on_thread_pool(batch, frame) : WRONG_SHAPE;
  if (outcome == FINISHED) return nullptr;
  XLA_FFI_Error_Create_Args error = {
      XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, explanation(outcome),
      outcome == OUT_OF_MEMORY ? XLA_FFI_Error_Code_RESOURCE_EXHAUSTED
                               : XLA_FFI_Error_Code_INTERNAL};
  return frame->api->XLA_FFI_Error_Create(&error);
}

}  // namespace jaxre
