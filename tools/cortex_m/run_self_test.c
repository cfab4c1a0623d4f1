/* The exported project's own self-test. */
#include "board.h"
#include "loop_self_test.h"

static void run(void)
{
    report("passed", loop_self_test());
}
