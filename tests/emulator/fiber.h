// Fibers: stacks between which one core switches, so that an emulated thread can wait in the middle of a kernel.
// On x86-64 the switch is written in assembly, which avoids the system call that swapcontext makes.
#pragma once
#include <stddef.h>

#if defined(__x86_64__)
struct Context {
  void* stack_pointer;
};

// Saves the running fiber in `from`, and resumes `to`.
extern "C" void switch_context(Context* from, Context* to);
asm(R"(
  .text
  .hidden switch_context
  .globl switch_context
switch_context:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov (%rsi), %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  pop %rax
  jmp *%rax
)");

// Prepares a fiber that starts in `entry`. Its stack gets what switch_context pops: six registers, then where to go.
static void make_context(Context& context, char* stack, size_t bytes, void (*entry)()) {
  void** frame = reinterpret_cast<void**>(stack + bytes) - 8;
  frame[6] = reinterpret_cast<void*>(entry);
  context.stack_pointer = frame;
}
#else
#include <ucontext.h>

using Context = ucontext_t;

static void switch_context(Context* from, Context* to) { swapcontext(from, to); }

static void make_context(Context& context, char* stack, size_t bytes, void (*entry)()) {
  getcontext(&context);
  context.uc_stack.ss_sp = stack;
  context.uc_stack.ss_size = bytes;
  makecontext(&context, entry, 0);
}
#endif
