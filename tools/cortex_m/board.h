/* Start-up, output, and counters for a bare Cortex-M4 or M0 under QEMU. Include it in one file, which defines run(). */
#include <stdint.h>
#include <string.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))
#ifdef __ARM_FP
#define PAINTED_WORDS 4096
#else
#define PAINTED_WORDS 512
#endif
#define PAINT 0xA5C3A5C3u

static void run(void);

static void semihost(uint32_t operation, const void *argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

/* One line: the label, and the value's bits in hexadecimal. */
static void report(const char *label, double value)
{
    char digits[19] = " ";
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    for (int k = 0; k < 16; ++k) {
        digits[1 + k] = "0123456789abcdef"[(bits >> (60 - 4 * k)) & 15];
    }
    digits[17] = '\n';
    semihost(0x04, label);
    semihost(0x04, digits);
}

/* Under -icount, time is counted in instructions, so SysTick is an instruction counter with a fixed divisor. */
static uint32_t ticks(void)
{
    return 0xFFFFFFu - REGISTER(0xE000E018);
}

static double instructions_since(uint32_t start)
{
    const uint32_t elapsed = (ticks() - start) & 0xFFFFFFu, before = ticks();
    uint32_t turns = 500000;
    __asm__ volatile(".syntax unified\n1: subs %0, #1\n bne 1b" : "+l"(turns) : : "cc");
    return elapsed * 1e6 / ((ticks() - before) & 0xFFFFFFu);
}

static inline __attribute__((always_inline)) volatile uint32_t *paint_stack(void)
{
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int k = 1; k <= PAINTED_WORDS; ++k) {
        top[-k] = PAINT;
    }
    return top;
}

static inline __attribute__((always_inline)) int stack_used(volatile uint32_t *top)
{
    int words = PAINTED_WORDS;
    while (words > 0 && top[-words] == PAINT) {
        --words;
    }
    return 4 * words;
}

void reset(void)
{
#ifdef __ARM_FP
    REGISTER(0xE000ED88) |= 0xFu << 20; /* the FPU */
    __asm__ volatile("dsb\n isb");
#endif
    REGISTER(0xE000E014) = 0xFFFFFFu;
    REGISTER(0xE000E010) = 5; /* SysTick on the processor's clock */
    void (*volatile after_the_fpu_is_on)(void) = run;
    after_the_fpu_is_on();
    semihost(0x18, (const void *)0x20026);
}

static void fault(void)
{
    semihost(0x18, (const void *)0x20023);
}

extern char stack_top;
__attribute__((section(".vectors"), used)) static const void *const vectors[] = {&stack_top, reset, fault, fault};
