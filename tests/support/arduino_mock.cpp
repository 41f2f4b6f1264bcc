// Runs the example sketch for one second on a PC. Standard input is what the board receives.
// Its lines go to standard output, and each change of the left motor's power to standard error.
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

enum { INPUT_PULLUP, OUTPUT, RISING };
static unsigned long clock_ms;
static int power = 0;
static struct {
  void begin(long) {}
  void write(char c) { putchar(c); }
  void print(const char *text) { fputs(text, stdout); }
  bool available() { return ungetc(getchar(), stdin) != EOF; }
  char read() { return getchar(); }
} Serial;

unsigned long millis() { return clock_ms; }
void pinMode(int, int) {}
void digitalWrite(int, bool) {}
bool digitalRead(int) { return true; }
void analogWrite(int pin, int value) {
  if (pin == 5 && value != power) fprintf(stderr, "%lu %d\n", clock_ms, power = value);
}
int digitalPinToInterrupt(int pin) { return pin; }
void attachInterrupt(int, void (*)(), int) {}
void noInterrupts() {}
void interrupts() {}
char *dtostrf(double value, int width, int digits, char *text) {
  sprintf(text, "%*.*f", width, digits, value);
  return text;
}

#include "../../examples/arduino/driftlab_robot/driftlab_robot.ino"

int main() {
  setup();
  for (clock_ms = 1; clock_ms <= 1000; clock_ms++) {
    countLeft();
    countRight();
    loop();
  }
}
