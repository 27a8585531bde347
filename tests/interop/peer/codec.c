/* Speech to and from AMR-WB payloads (RFC 4867 4.3, one frame each), by the C codec alone.
 *
 *   codec encode|decode IN OUT
 *
 * Speech is 16-bit samples at 16 kHz. Each payload comes after an octet with its length.
 */
#include <opencore-amrwb/dec_if.h>
#include <stdio.h>
#include <vo-amrwbenc/enc_if.h>

enum { SAMPLES = 320, MODE = 2, MODE_BITS = 253, HEADER_BITS = 10 };

static void copy_bits(unsigned char *to, int at, const unsigned char *from, int start, int count) {
    for (int end = at + count; at < end; at++, start++)
        to[at / 8] |= (from[start / 8] >> (7 - start % 8) & 1) << (7 - at % 8);
}

static void encode(FILE *in, FILE *out) {
    void *state = E_IF_init();
    short speech[SAMPLES];
    while (fread(speech, sizeof speech, 1, in)) {
        unsigned char stored[64], payload[64] = {0xf0}; /* No mode is requested. */
        int length = (HEADER_BITS + MODE_BITS + 7) / 8;
        E_IF_encode(state, MODE, speech, stored, 0);
        copy_bits(payload, 4, stored, 0, 6);
        copy_bits(payload, HEADER_BITS, stored, 8, MODE_BITS);
        fputc(length, out);
        fwrite(payload, length, 1, out);
    }
}

static void decode(FILE *in, FILE *out) {
    void *state = D_IF_init();
    unsigned char payload[256];
    int length;
    while ((length = fgetc(in)) > 1 && fread(payload, length, 1, in)) {
        unsigned char stored[256] = {0};
        short speech[SAMPLES];
        copy_bits(stored, 0, payload, 4, 6);
        copy_bits(stored, 8, payload, HEADER_BITS, length * 8 - HEADER_BITS);
        D_IF_decode(state, stored, speech, 0);
        fwrite(speech, sizeof speech, 1, out);
    }
}

int main(int argc, char **argv) {
    FILE *in = argc == 4 ? fopen(argv[2], "rb") : NULL, *out = in ? fopen(argv[3], "wb") : NULL;
    if (!out) return 2;
    (argv[1][0] == 'e' ? encode : decode)(in, out);
    return fclose(out) != 0;
}
