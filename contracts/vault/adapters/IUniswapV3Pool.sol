// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

interface IUniswapV3Pool {
    /// Each result is what the pool gained of that token.
    function swap(
        address recipient,
        bool zeroForOne,
        int256 amount,
        uint160 rootPriceLimit,
        bytes calldata data
    ) external returns (int256 amount0, int256 amount1);
}
