// A two-wheeled robot that speaks Driftlab's serial protocol (docs/serial.md).
//
// NOT RUN ON A BOARD. The tests compile it for a PC against a mock of the Arduino calls, and check
// its lines and its watchdog there. Try it first with the wheels off the ground.
//
// It sends odometry, and obeys drive lines with open-loop motor power. Use it with the bundled rig
// landmark-robot, and send your other sensors with the same three calls.

const uint8_t ENCODER_A[2] = {2, 3}, ENCODER_B[2] = {4, 7};  // left, right
const uint8_t MOTOR_POWER[2] = {5, 6}, MOTOR_BACKWARD[2] = {8, 9};
const float METRES_PER_COUNT = 0.0005, TRACK_M = 0.16, FULL_POWER_M_S = 0.5;
const unsigned long PERIOD_MS = 20;

volatile long counts[2];
float x, y, yaw;  // the pose adds up, so that a lost line loses no motion
unsigned long sentAt, orderedAt, orderLasts;
uint16_t sum;
char incoming[96];
uint8_t held;

uint16_t crc(uint16_t value, char c) {  // CRC-16/CCITT-FALSE
  value ^= (uint16_t)(uint8_t)c << 8;
  for (uint8_t bit = 0; bit < 8; bit++) value = value & 0x8000 ? (value << 1) ^ 0x1021 : value << 1;
  return value;
}

void put(const char *text) {
  for (; *text; text++) {
    Serial.write(*text);
    sum = crc(sum, *text);
  }
}

// The time is printed from whole milliseconds, which a float would round after some hours.
void beginLine(const char *sensor, unsigned long ms) {
  char text[24];
  Serial.write('$');
  sum = 0xFFFF;
  put(sensor);
  snprintf(text, sizeof text, ",%lu.%03lu", ms / 1000, ms % 1000);
  put(text);
}

void addValue(float value) {
  char text[48];
  put(",");
  put(dtostrf(value, 1, 5, text));
}

void endLine() {
  char text[8];
  snprintf(text, sizeof text, "*%04X\n", (unsigned)sum);
  Serial.print(text);
}

void setWheel(uint8_t side, float speed) {
  digitalWrite(MOTOR_BACKWARD[side], speed < 0);
  analogWrite(MOTOR_POWER[side], (int)(255 * fmin(fabs(speed) / FULL_POWER_M_S, 1.0)));
}

void obey(char *line) {  // drive,FORWARD,LEFT,TURN,TIMEOUT*CRC
  char *star = strchr(line, '*');
  if (!star || strncmp(line, "drive,", 6)) return;
  uint16_t expected = 0xFFFF;
  for (char *c = line; c < star; c++) expected = crc(expected, *c);
  if (strtoul(star + 1, NULL, 16) != expected) return;
  float value[4];
  char *at = line + 5;
  for (uint8_t i = 0; i < 4; i++) {
    if (*at != ',') return;
    value[i] = strtod(at + 1, &at);
  }
  setWheel(0, value[0] - value[2] * TRACK_M / 2);
  setWheel(1, value[0] + value[2] * TRACK_M / 2);
  orderedAt = millis();
  orderLasts = 1000 * value[3];
}

void countLeft() { counts[0] += digitalRead(ENCODER_B[0]) ? 1 : -1; }
void countRight() { counts[1] += digitalRead(ENCODER_B[1]) ? 1 : -1; }

void sendOdometry(unsigned long now) {
  noInterrupts();
  float left = counts[0] * METRES_PER_COUNT, right = counts[1] * METRES_PER_COUNT;
  counts[0] = counts[1] = 0;
  interrupts();
  float turn = (right - left) / TRACK_M;
  x += (left + right) / 2 * cos(yaw + turn / 2);
  y += (left + right) / 2 * sin(yaw + turn / 2);
  yaw += turn;
  beginLine("odometry", now);
  addValue(x);
  addValue(y);
  addValue(yaw);
  endLine();
}

void setup() {
  Serial.begin(115200);
  for (uint8_t side = 0; side < 2; side++) {
    pinMode(ENCODER_A[side], INPUT_PULLUP);
    pinMode(ENCODER_B[side], INPUT_PULLUP);
    pinMode(MOTOR_POWER[side], OUTPUT);
    pinMode(MOTOR_BACKWARD[side], OUTPUT);
  }
  attachInterrupt(digitalPinToInterrupt(ENCODER_A[0]), countLeft, RISING);
  attachInterrupt(digitalPinToInterrupt(ENCODER_A[1]), countRight, RISING);
}

void loop() {
  while (Serial.available()) {
    char c = Serial.read();
    if (c == '\n') {
      incoming[held] = '\0';
      obey(incoming);
    }
    if (c == '$' || c == '\n') held = 0;
    else if (held < sizeof incoming - 1) incoming[held++] = c;
  }
  unsigned long now = millis();
  if (now - orderedAt > orderLasts) {  // the only guard against a pulled cable or a killed program
    setWheel(0, 0);
    setWheel(1, 0);
  }
  if (now - sentAt >= PERIOD_MS) sendOdometry(sentAt = now);
}
