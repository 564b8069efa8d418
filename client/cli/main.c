/* catena: the operator's and the user's command line. */
#include "client/cli/commands.h"

int main(int argc, char **argv)
{
    return (int)cli_run(argv + (argc > 0));
}
