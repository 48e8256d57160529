/* out = matrix * in. The matrix is stored row by row. */
static void multiply(const float *matrix, int rows, int columns, const float *in, float *out)
{
    for (int row = 0; row < rows; row++) {
        float sum = 0.0f;
        for (int k = 0; k < columns; k++)
            sum += matrix[row * columns + k] * in[k];
        out[row] = sum;
    }
}
