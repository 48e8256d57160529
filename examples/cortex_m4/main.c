/* Bare-metal firmware for Arm's MPS2 AN386 board, a Cortex-M4F. A real charger would read its converters and set its
 * current. Here the readings come from the host and the actions go back to it, through semihosting. */
#include <stdint.h>

#include "controller.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define PAINT 0xA5A5A5A5u
#define PAINTED_WORDS 4096

extern uint32_t stack_top[];

enum { OPEN = 0x01, WRITE = 0x05, READ = 0x06, EXIT = 0x18 };

static uint32_t semihost(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

/* One of the host's file operations. A read or a write returns the number of bytes that are left over. */
static uint32_t host(uint32_t operation, uint32_t first, uint32_t second, uint32_t third)
{
    const uint32_t arguments[3] = {first, second, third};
    return semihost(operation, arguments);
}

__attribute__((noinline)) static void serve(void)
{
    static controller_state state;
    static float observation[CONTROLLER_OBSERVATIONS];
    static struct {
        uint32_t ticks, ram_bytes;
        float action[CONTROLLER_ACTIONS];
    } answer;
    const uint32_t in = host(OPEN, (uint32_t) "/dev/stdin", 1, 10), out = host(OPEN, (uint32_t) "/dev/stdout", 5, 11);
    volatile uint32_t *stack;

    /* What is later missing of this paint shows how deep the stack has been. */
    __asm__ volatile("mov %0, sp" : "=r"(stack));
    for (int k = 1; k <= PAINTED_WORDS; k++)
        stack[-k] = PAINT;

    controller_reset(&state);
    while (host(READ, in, (uint32_t)observation, sizeof observation) == 0) {
        const uint32_t before = SYSTICK_VALUE;
        controller_step(&state, observation, answer.action);
        answer.ticks = (before - SYSTICK_VALUE) & 0xFFFFFF;

        int deepest = PAINTED_WORDS;
        while (deepest && stack[-deepest] == PAINT)
            deepest--;
        answer.ram_bytes = 4 * (uint32_t)deepest + sizeof state;
        host(WRITE, out, (uint32_t)&answer, sizeof answer);
    }
}

void reset(void)
{
    CPACR |= 0xFu << 20; /* switch on the floating-point unit */
    __asm__ volatile("dsb; isb");
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_CONTROL = 5; /* count the processor's clock */
    serve();
    semihost(EXIT, (const void *)0x20026); /* end the emulation */
}

__attribute__((section(".vectors"), used)) static const void *const VECTORS[] = {stack_top, (const void *)reset};
